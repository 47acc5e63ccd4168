"""The last pass over a recording: Gauss-Newton on every archived window, not only those in the stack."""

import numpy as np

from .fit import TRUST_RADIUS, Fit, damped_step
from .learner import Archive, complete
from .memory import Memory
from .quadratic import Quadratic
from .verdict import Evidence
from .windows import Window

_SWEEPS = 8
_CONVERGED = 0.05  # the fall in cost that a further step would bring
_FORGOTTEN = 1e-6


def polished(memory: Memory, archive: Archive, start: Fit) -> Evidence | None:
    """None where the filter diverges."""
    theta, result = start.theta, None
    for _ in range(_SWEEPS):
        data, scatter, misfit = _sweep(memory, archive, start, theta)
        if not np.isfinite(misfit):
            break
        step, gain = damped_step(data + start.prior, theta, TRUST_RADIUS)
        theta = np.clip(theta + step, -1, 1)
        result = Evidence(theta, data, scatter, misfit)
        if gain < _CONVERGED * max(1.0, misfit):
            break
    return result


def _sweep(
    memory: Memory, archive: Archive, fit: Fit, theta: np.ndarray
) -> tuple[Quadratic, np.ndarray, float]:
    data, scatter = Quadratic.zero(len(theta)), np.zeros((len(theta), len(theta)))
    squares, count, link, previous = 0.0, 0.0, None, None
    for record in archive:
        window, (useful, halvings) = Window.from_arrays(record), record["use"]
        weight = 0.5 ** (memory.halvings - halvings)
        if window.serial in memory.expelled or weight < _FORGOTTEN:
            continue
        replay = complete(
            fit.replayer.run(window, theta, fit.q, link if window.follows == previous else None)
        )
        link, previous = replay.end, window.serial
        if useful and link:
            gradient = weight * replay.quadratic.gradient(theta)
            data, scatter = data + replay.quadratic * weight, scatter + np.outer(gradient, gradient)
            squares, count = squares + replay.squares, count + replay.count
    return data, scatter, squares / count if count else np.inf

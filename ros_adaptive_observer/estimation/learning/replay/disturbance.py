"""Finds a disturbance that was stored before there was anything to test it against."""

from dataclasses import replace

import numpy as np

from ...standards import HISTORY, MARKED, WILD
from ...work import Work
from ..quadratic import inverse
from .fit import Fit, descend, start_at


def without_disturbance(short: Fit) -> Work[Fit | None]:
    """The fit at this short memory, less one early stretch that is wildly worse than all the rest.

    On a rough model that could be just the most telling one. So the rest must markedly outweigh it, in rows
    and in what it says of each parameter.
    """
    problem, errors = short.problem, _errors(short)
    errors = (errors / np.maximum(np.median(errors, axis=0), 1e-300)).max(axis=1)
    worst, calm = int(errors.argmax()), np.append(np.flatnonzero(errors < MARKED), [-1, len(errors)])
    first, last = calm[calm <= worst].max() + 1, calm[calm >= worst].min()
    early = (HISTORY + 1) * problem.replayer.model.default_window
    rest = replace(problem, windows=problem.windows[:first] + problem.windows[last:])
    if (
        first >= last
        or sum(window.duration for window in problem.windows[:first]) > early
        or rest.rows < MARKED * (problem.rows - rest.rows)
    ):
        return None
    fit = yield from descend((yield from start_at(rest, short.estimate, short.R, short.memory)))
    whole = yield from problem.replay(fit.z, fit.memory, fit.noise)
    told = whole.sums.information.sum(axis=0) / fit.scale + fit.prior.information
    outweighs = (np.diag(inverse(fit.total.information)) < MARKED * np.diag(inverse(told))).all()
    return (
        fit if outweighs and (_errors(whole).max(axis=0) > WILD**2 * _errors(fit).max(axis=0)).any() else None
    )


def _errors(fit: Fit) -> np.ndarray:
    """Per window and output, the mean of e²/w."""
    return fit.sums.squares / np.maximum(fit.sums.count, 1)

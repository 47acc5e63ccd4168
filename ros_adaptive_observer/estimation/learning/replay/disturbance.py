"""Finds a disturbance that was stored before there was anything to test it against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...standards import HISTORY, MARKED, WILD
from ...work import Work
from ..quadratic import inverse
from .fit import Fit, descend, start_at


def without_disturbance(fits: Sequence[Fit]) -> Work[Fit | None]:
    """A fit like those of a climb, less one early stretch that is wildly worse than all the rest.

    On a rough model that could be just the most telling one. So the rest must markedly outweigh it, in rows
    and in what it says of each parameter. A short memory absorbs a push, and a long one smears it.
    """
    problem, window = fits[0].problem, fits[0].problem.replayer.model.default_window
    fits = [fit for fit in fits if fit.memory <= window] or fits[:1]
    errors = max(map(_contrast, fits), key=np.max)
    worst, calm = int(errors.argmax()), np.append(np.flatnonzero(errors < MARKED), [-1, len(errors)])
    first, last = calm[calm <= worst].max() + 1, calm[calm >= worst].min()
    rest = replace(problem, windows=problem.windows[:first] + problem.windows[last:])
    if (
        first >= last
        or sum(one.duration for one in problem.windows[:first]) > (HISTORY + 1) * window
        or rest.rows < MARKED * (problem.rows - rest.rows)
    ):
        return None
    fit = yield from descend((yield from start_at(rest, fits[0].estimate, fits[0].R, fits[-1].memory)))
    whole = yield from problem.replay(fit.z, fit.memory, fit.noise)
    told = whole.sums.information.sum(axis=0) / fit.scale + fit.prior.information
    outweighs = (np.diag(inverse(fit.total.information)) < MARKED * np.diag(inverse(told))).all()
    return (
        fit if outweighs and (_errors(whole).max(axis=0) > WILD**2 * _errors(fit).max(axis=0)).any() else None
    )


def _contrast(fit: Fit) -> np.ndarray:
    """Per window, how many times worse than the median one it is."""
    return (_errors(fit) / np.maximum(np.median(_errors(fit), axis=0), 1e-300)).max(axis=1)


def _errors(fit: Fit) -> np.ndarray:
    """Per window and output, the mean of e²/w."""
    return fit.sums.squares / np.maximum(fit.sums.count, 1)

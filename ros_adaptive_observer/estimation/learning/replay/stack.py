"""Bounds the history stack. Short neighbours are joined, and others are marginalised into the prior."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.spec import MAX_STACK
from ...data.windows import joined
from ...identification.fit import Fit
from ...identification.problem import Handover
from ...inference.quadratic import Quadratic

DEFAULT_SIZE = 20
"""In windows. A replay costs a little for each, and the tests of a change want a dozen or more."""
ROWS_PER_PLACE = 2500
"""So the stack holds 50,000 rows by default: a few megabytes, and a short replay."""
SPARED_SHARE = 0.25
"""The newest windows stay as they are, so that they can be compared with those to come."""
NEGLIGIBLE_LOG_LOSS = 0.03**2
"""Windows whose loss would change the logarithm of λ_min by less than this count as equal."""
_SMALLEST_EIGENVALUE_SHARE = 1e-12
"""Of the largest. Anything smaller is rounding."""


def trimmed(fit: Fit) -> Fit:
    """The same fit, on no more windows and rows than the stack may hold."""
    declared_size = fit.problem.model.learning.stack_size
    size = declared_size or DEFAULT_SIZE
    while True:
        windows = fit.problem.windows
        older = max(len(windows) - int(size * SPARED_SHARE), 1)
        pair = _shortest_pair(fit, older) if len(windows) > size else None
        # Windows that cannot be joined, because of breaks between them, may overfill a default stack.
        overfull = fit.problem.rows > size * ROWS_PER_PLACE or len(windows) > (declared_size or MAX_STACK)
        if pair is not None:
            fit = _joined(fit, pair)
        elif overfull and len(windows) > 2:
            fit = marginalised(fit, least_useful(fit.sums.information, min(older, len(windows) - 1)))
        else:
            return fit


def least_useful(informations: np.ndarray, among: int) -> list[int]:
    """Of the first `among` windows, the one whose loss leaves the largest λ_min(I + the information).

    Among near ties the largest determinant decides. Of far too many windows, the worse half goes at once.
    """
    eigenvalues = np.linalg.eigvalsh(informations.sum(axis=0) - informations[:among])
    if not eigenvalues.size:
        return [0]
    logs = np.log(1 + np.maximum(eigenvalues, _SMALLEST_EIGENVALUE_SHARE * eigenvalues.max()))
    losses = np.maximum(logs[:, 0].max() - logs[:, 0], NEGLIGIBLE_LOG_LOSS)
    order = np.lexsort((-logs.sum(axis=1), losses))
    return order[: among // 2 if among > MAX_STACK else 1].tolist()


def marginalised(fit: Fit, which: Sequence[int]) -> Fit:
    """The fit with these windows moved into its prior. The window after each keeps the filter that it got."""
    problem = fit.problem
    sums = fit.sums[list(which)]
    information = sums.information.sum(axis=0) / fit.scale
    learned = Quadratic(information, sums.gradient.sum(axis=0) / fit.scale + information @ fit.z)
    gone = set(which)
    handovers = list(problem.handovers)
    for k, (window, later) in enumerate(itertools.pairwise(problem.windows)):
        if k in gone and later.follows(window) and fit.sums.sound[k]:
            handovers.append(Handover(later.first, fit.z, fit.sums.end[k].copy()))
    prior = replace(problem.prior, marginalised=problem.prior.marginalised + learned)
    return _without(replace(fit, problem=replace(problem, prior=prior, handovers=tuple(handovers))), which)


def _without(fit: Fit, which: Sequence[int]) -> Fit:
    """The fit with these windows dropped, and with them all that they said."""
    kept = sorted(set(range(len(fit.problem.windows))) - set(which))
    windows = tuple(fit.problem.windows[k] for k in kept)
    firsts = {window.first for window in windows}
    handovers = tuple(one for one in fit.problem.handovers if one.first in firsts)
    return replace(
        fit, problem=replace(fit.problem, windows=windows, handovers=handovers), sums=fit.sums[kept]
    )


def _shortest_pair(fit: Fit, among: int) -> int | None:
    """The place of the first of the two shortest neighbours that can be joined, if any can."""
    rows_by_place = {}
    for place, (first, second) in enumerate(itertools.pairwise(fit.problem.windows[:among])):
        if second.follows(first) and len(first) + len(second) <= 2 * ROWS_PER_PLACE:
            rows_by_place[place] = len(first) + len(second)
    return min(rows_by_place, key=rows_by_place.__getitem__, default=None)


def _joined(fit: Fit, place: int) -> Fit:
    windows = fit.problem.windows
    pair = windows[place : place + 2]
    both = joined(pair, np.concatenate([window.rows[:] for window in pair]))
    problem = replace(fit.problem, windows=(*windows[:place], both, *windows[place + 2 :]))
    firsts = [k for k in range(len(windows)) if k != place + 1]
    return replace(fit, problem=problem, sums=fit.sums.grouped(firsts))

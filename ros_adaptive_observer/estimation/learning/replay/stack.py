"""Bounds the stored windows: short neighbours are joined, and the rest is folded into the prior."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.spec import MAX_STACK
from ...data.windows import joined
from ...standards import MARKED, ROUNDING, SLIVER
from ..quadratic import Quadratic
from .fit import Fit, Link

DEFAULT_SIZE = 20
"""Windows. A pass costs a little for each, and the tests of change want a dozen or more."""
ROWS = 2500
"""Per place in the stack, so that it holds 50,000 by default: a few megabytes, and a short pass."""


def trimmed(fit: Fit) -> Fit:
    """The same fit, on no more windows and rows than the stack may hold."""
    chosen = fit.problem.replayer.model.learning.stack_size
    size = chosen or DEFAULT_SIZE
    while True:
        windows = fit.problem.windows
        # The newest are spared, so that they can be compared with those to come.
        older = max(len(windows) - size // MARKED, 1)
        pairs = [
            (len(first) + len(second), k)
            for k, (first, second) in enumerate(itertools.pairwise(windows[:older]))
            if len(windows) > size and second.follows(first) and len(first) + len(second) <= 2 * ROWS
        ]
        if pairs:
            fit = _joined(fit, min(pairs)[1])
        # Windows that cannot be joined, because of breaks between them, may overfill a default stack.
        elif len(windows) > 2 and (fit.problem.rows > size * ROWS or len(windows) > (chosen or MAX_STACK)):
            fit = folded(fit, least_useful(fit.sums.information, min(older, len(windows) - 1)))
        else:
            return fit


def least_useful(informations: np.ndarray, among: int) -> list[int]:
    """Of the first few windows, the one whose loss leaves the largest λ_min(I + ΣΨ); among near ties, the
    largest determinant. From far too many, the worse half goes at once."""
    left = np.linalg.eigvalsh(informations.sum(axis=0) - informations[:among])
    if not left.size:
        return [0]
    left = np.log(1 + np.maximum(left, ROUNDING * left.max()))
    order = np.lexsort((-left.sum(axis=1), np.maximum(left[:, 0].max() - left[:, 0], SLIVER**2)))
    return order[: among // 2 if among > MAX_STACK else 1].tolist()


def folded(fit: Fit, which: Sequence[int]) -> Fit:
    """With these windows in the prior. The window after each keeps the filter that it was handed."""
    problem, sums, gone = fit.problem, fit.sums[list(which)], set(which)
    information = sums.information.sum(axis=0) / fit.scale
    told = Quadratic(information, sums.gradient.sum(axis=0) / fit.scale + information @ fit.z)
    links = [
        Link(later.first, fit.z, fit.sums.end[k].copy())
        for k, (window, later) in enumerate(itertools.pairwise(problem.windows))
        if k in gone and later.follows(window) and fit.sums.sound[k]
    ]
    prior = replace(problem.prior, folded=problem.prior.folded + told)
    return without(replace(fit, problem=replace(problem, prior=prior, links=(*problem.links, *links))), which)


def without(fit: Fit, which: Sequence[int]) -> Fit:
    kept = sorted(set(range(len(fit.problem.windows))) - set(which))
    windows = tuple(fit.problem.windows[k] for k in kept)
    links = tuple(link for link in fit.problem.links if any(link.first == window.first for window in windows))
    return replace(fit, problem=replace(fit.problem, windows=windows, links=links), sums=fit.sums[kept])


def _joined(fit: Fit, k: int) -> Fit:
    windows = fit.problem.windows
    both = joined(windows[k : k + 2], np.concatenate([window.rows[:] for window in windows[k : k + 2]]))
    problem = replace(fit.problem, windows=(*windows[:k], both, *windows[k + 2 :]))
    return replace(
        fit, problem=problem, sums=fit.sums.grouped([j for j in range(len(windows)) if j != k + 1])
    )

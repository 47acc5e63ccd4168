"""Second starts, from elsewhere in the box: a climb can end in a minimum that is bad on every rung."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...standards import NEAR, PLENTY, SLIVER
from ...work import Work
from .fit import Fit, Problem, descend, start_at

SECOND_STARTS = 3
"""Per climb: one on each of the longest rungs, which have the most minima. A thorough one has twice that."""


def telling(fit: Fit, most: int) -> Problem:
    """The problem on the stretch of about this many rows that says most."""
    told = np.cumsum([0, *np.trace(fit.sums.information, axis1=1, axis2=2)])
    rows = np.cumsum([0, *map(len, fit.problem.windows)])
    lasts = np.minimum(np.searchsorted(rows, rows[:-1] + most), len(rows) - 1)
    first = int(((told[lasts] - told[:-1]) * (rows[lasts] - rows[:-1] >= min(most, rows[-1]))).argmax())
    return replace(
        fit.problem,
        windows=fit.problem.windows[first : lasts[first]],
        prior=fit.problem.prior.unfolded(),
        links=(),
    )


def second_start(fits: Sequence[Fit], number: int) -> Work[np.ndarray | None]:
    """A z in another basin that beats one of the rungs. `number` picks the start and the rung."""
    rung, problem = fits[-1 - number % min(len(fits), SECOND_STARTS)], fits[0].problem
    part = telling(rung, PLENTY)  # most lead nowhere, so a part will do
    start = np.random.RandomState(number).uniform(-1, 1, len(rung.z))
    rival = yield from descend((yield from start_at(part, start, rung.R, rung.memory)))
    if rival.cost == math.inf or np.abs(rival.estimate - rung.estimate).max() < NEAR:
        return None
    rival = yield from start_at(problem, rival.estimate, rung.R, rung.memory)
    return rival.z if rival.cost < rung.cost - SLIVER * rung.count.sum() else None

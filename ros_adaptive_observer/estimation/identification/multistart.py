"""Second starts from elsewhere in the ranges, since the fits at all memories can share one bad minimum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..work import Work
from .fit import LINEAR_REACH, Fit, distance, start_at
from .gauss_newton import fitted_from
from .problem import FitProblem

SECOND_STARTS = 3
"""In one search: one at each of the longest memories, which have the most minima."""
TRIAL_ROWS = 4000
"""Most second starts lead nowhere, so each is first tried on this much of the data."""
MIN_GAIN_PER_SAMPLE = 0.03
"""Another minimum counts only where its cost is lower by this much."""


def most_informative(fit: Fit, most_rows: int) -> FitProblem:
    """The problem on the run of windows, of about `most_rows` rows, that says most about z."""
    information_before = np.cumsum([0, *np.trace(fit.sums.information, axis1=1, axis2=2)])
    rows_before = np.cumsum([0, *map(len, fit.problem.windows)])
    # For a run that begins at each window:
    ends = np.minimum(np.searchsorted(rows_before, rows_before[:-1] + most_rows), len(rows_before) - 1)
    information = information_before[ends] - information_before[:-1]
    long_enough = rows_before[ends] - rows_before[:-1] >= min(most_rows, rows_before[-1])
    first = int(np.where(long_enough, information, 0).argmax())
    return replace(fit.problem.without_marginalised(), windows=fit.problem.windows[first : ends[first]])


def second_start(fits: Sequence[Fit], seed: int) -> Work[np.ndarray | None]:
    """A z in another basin that beats one of `fits`, or None. `seed` picks the start and that fit."""
    incumbent = fits[-1 - seed % min(len(fits), SECOND_STARTS)]
    part = most_informative(incumbent, TRIAL_ROWS)
    start = np.random.RandomState(seed).uniform(-1, 1, len(incumbent.z))
    rival = yield from fitted_from(part, start, incumbent.R, incumbent.memory)
    if rival.diverged or distance(rival.estimate, incumbent.estimate) < LINEAR_REACH:
        return None
    rival = yield from start_at(fits[0].problem, rival.estimate, incumbent.R, incumbent.memory)
    return rival.z if rival.cost < incumbent.cost - MIN_GAIN_PER_SAMPLE * incumbent.count.sum() else None

"""Samples that were taken evenly, but dated on arrival, in bursts: a serial or USB link does that.

Sample k was taken at t₀ + k·p, and its date is later by a wait that is never negative. The last of a burst
has waited least. So the period p is the slope of the bursts' ends against k, and t₀ their lower envelope.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from ..problems import Problem
from .clock import BEHIND

CLOSE = 0.25
"""Dates within this share of a period are of one burst."""
FLOOR_BURSTS = 12
"""Among this many bursts, one is taken to have ended with next to no wait."""
SPAN_BURSTS = 4
"""The fewest bursts that show a period."""
_LEAST_SHARE = 0.15
_KEPT_BURSTS = 128
_STEERING = 0.1


def in_bursts(steps: np.ndarray, period: float, nominal: float) -> bool:
    """Whether steps of time fall into two clear kinds, as neither jitter nor sampling at random makes them.

    `period` is their mean, and `nominal` that of the model: what it resolves is no burst.
    """
    close = steps < CLOSE * min(period, nominal)
    middling = int(np.count_nonzero(~close & (steps < (1 - CLOSE) * period)))
    bursts = np.count_nonzero(close[:-1] & ~close[1:])
    return bool(close.sum() >= max(_LEAST_SHARE * steps.size, 3 * middling) and bursts >= SPAN_BURSTS)


def evenly_taken(changes: np.ndarray, close: np.ndarray) -> bool:
    """Whether a signal changes about as much within bursts as between them. If not, the dates are true."""
    within, between = np.abs(changes[close]), np.abs(changes[~close])
    if not within.size or not between.size:
        return False
    return bool(between.mean() - 2 * between.std() / math.sqrt(between.size) <= 2 * within.mean())


def bursts_problem(signal: str, period: float) -> Problem:
    """`signal` names the topic or the columns whose samples came in bursts."""
    cause = (
        f"{signal}: the samples are dated in bursts, as on arrival, so they are spaced evenly, "
        f"{period:.3g} s apart."
    )
    return Problem("bursts", cause, "Dates from the device itself would be better.", signal)


class BurstClock:
    """Spaces one live stream evenly while it comes in bursts, and otherwise leaves its times alone."""

    def __init__(self, nominal: float) -> None:
        self._nominal = nominal
        self.reset()

    def reset(self) -> None:
        self.period: float | None = None
        """The true spacing, while the stream comes in bursts."""
        self._ends: deque[tuple[int, float]] = deque(maxlen=_KEPT_BURSTS)
        self._recent: deque[tuple[float, float]] = deque(maxlen=8 * _KEPT_BURSTS)
        self._count = self._bunched = self._due = 0
        self._date = self._value = self._time = self._step = math.nan

    def time(self, date: float, value: float) -> float:
        step = date - self._date
        if not -self._nominal < step < max(BEHIND, 2 * self._nominal):
            self.reset()
        elif step < CLOSE * self._nominal:
            self._bunched += 1
            self._recent.append((step, value - self._value))
        elif self._bunched:  # a stream that has never bunched costs no more than this test
            self._recent.append((step, value - self._value))
            self._ends.append((self._count - 1, self._date))
            self._end_burst()
        self._count += 1
        self._date, self._value = date, value
        self._time = min(date, self._time + self._step) if self.period else date
        return self._time

    def _end_burst(self) -> None:
        ends, self._due = self._ends, self._due - 1
        if self._due <= 0 and len(ends) > SPAN_BURSTS:
            self._due = len(ends) // FLOOR_BURSTS
            self._judge()
        if not self.period:
            return
        last = ends[-1][0]
        recent = (ends[-back] for back in range(1, min(len(ends), FLOOR_BURSTS) + 1))
        target = min(then + (last - count) * self.period for count, then in recent)
        size = (last - ends[0][0]) / (len(ends) - 1)
        if target - self._time > size * self.period:  # samples were lost
            self._time = target
        self._step = max(self.period + _STEERING * (target - self._time) / size, self.period / 2)

    def _judge(self) -> None:
        counts, dates = np.array(self._ends).T
        span = max(counts.size // 4, SPAN_BURSTS)
        period = median(((dates[span:] - dates[:-span]) / (counts[span:] - counts[:-span])).tolist())
        steps, changes = np.array(self._recent).T
        known, close = ~np.isnan(changes), steps < CLOSE * self._nominal
        even = in_bursts(steps, period, self._nominal) and evenly_taken(changes[known], close[known])
        if not even and not close[-_KEPT_BURSTS:].any():
            self.reset()
        self.period = period if even and period > 0 else None

"""The timestamped buffer. Samples enter in any order, and leave as rows in stamp order.

Samples with one stamp share a row. Rows that leave are at most one step apart, except across a gap, and
carry the values that are interpolated between samples: ramped inputs, and the observer's outputs.
"""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...kernels import Layout
from ...model.integrator import STEP_SLACK
from ...model.model import Model
from ..standards import HANDFUL, MARKED, PLENTY

MAX_ROWS = 500_000
"""That may wait here: minutes at 1 kHz, in tens of megabytes."""
LARGEST_VALUE = 1e30
"""Drivers use such values for "invalid", and products of larger ones overflow."""
LATEST_STAMP = 1e11
"""Seconds. A larger stamp is in another unit."""
LONGEST_GAP = 20_000
"""The most steps that are predicted with no sample, which bounds the rows that one sample can make."""


def row_layout(model: Model) -> Layout:
    return Layout(t=1, u=len(model.inputs), y=len(model.outputs), y_between=len(model.outputs))


class Taken(NamedTuple):
    rows: np.ndarray
    sampled: np.ndarray
    """Per row, whether it has a sample, or only splits a long step."""
    blind: np.ndarray
    """Per row, whether it lies in a dropout: every signal was silent, so that a held input may be wrong."""


class Timeline:
    """`rows[:size]` wait to be consumed; those from `changed` on are new since a reader last looked."""

    rows: np.ndarray
    stamps: Any
    _cells: Any
    size: int
    changed: int

    def __init__(self, model: Model, counts: Counter[str]) -> None:
        self.layout, self._counts = row_layout(model), counts
        self.step = 1 / model.sample_rate
        self._inputs, self._signals = len(model.inputs), len(model.signals)
        outputs, between = list(model.outputs.values()), self.layout.index("y_between")
        # For each interpolated signal: its index, the column that gets the values, and whether it wraps.
        self._ramps = [(k, 1 + k, False) for k, u in enumerate(model.inputs.values()) if u.hold == "linear"]
        self._awaited = [k for k, _, _ in self._ramps] + list(range(self._inputs, self._signals))
        self._ramps += [(self._inputs + i, between + i, output.angle) for i, output in enumerate(outputs)]
        self._shortest_gap = max(1.0, 2 * HANDFUL * self.step)
        self._intervals: list[list[float]] = [[] for _ in range(self._signals)]
        self.gap = self._shortest_gap
        """A silence of the outputs longer than this is a gap: the estimator does not step across it."""
        self.clear()

    def clear(self) -> None:
        self._store(np.empty((0, self.layout.size)))
        self.consumed = -math.inf
        self.latest = [-math.inf] * self._signals
        self._last = [(-math.inf, math.nan)] * self._signals
        self._last_row = -math.inf
        self._ancient = 0
        self._spacings = np.zeros(0)

    def push(self, signal: int, t: float, value: float) -> bool:
        """Stores one sample. Returns False where samples in a row show that time has jumped back."""
        if not (abs(value) < LARGEST_VALUE and abs(t) < LATEST_STAMP):
            self._counts["not_finite"] += 1
            return True
        if t <= self.consumed:
            self._ancient = self._ancient + 1 if t < self.latest[signal] - self.gap else 0
            if self._ancient >= HANDFUL:
                return False
            self._counts["late"] += 1
            if signal >= self._inputs or t <= self.latest[signal]:
                return True
            # A held input that is late still applies from now on.
            self.latest[signal], t = t, math.nextafter(self.consumed, math.inf)
        else:
            self._ancient = 0
            if t > self.latest[signal]:
                self.latest[signal] = t
        if self.size >= MAX_ROWS:
            self._counts["overflow"] += self.size // 2
            self._store(self.rows[self.size // 2 : self.size])
        index = bisect_left(self.stamps, t, 0, self.size)
        if index == self.size or self.stamps[index] != t:
            self.insert(index, t)
        elif not math.isnan(self._cells[index, 1 + signal]):
            self._counts["duplicate"] += 1
        self._cells[index, 1 + signal] = value
        if index < self.changed:
            self.changed = index
        return True

    def insert(self, index: int, t: float) -> None:
        """Makes an empty row."""
        if self.size == len(self.rows):
            self._store(self.rows)
        if index < self.size:
            self.rows[index + 1 : self.size + 1] = self.rows[index : self.size]
        self.rows[index] = math.nan
        self.stamps[index] = t
        self.size += 1

    def extend(self, t: np.ndarray, values: np.ndarray) -> None:
        """Stores many samples: a row of `values` per stamp, with NaN for no sample."""
        given = ~np.isnan(values)
        valid = (np.abs(values) < LARGEST_VALUE) & (np.abs(t) < LATEST_STAMP)[:, None]
        timely = valid & (t > self.consumed)[:, None]
        self._counts["not_finite"] += int(given.sum() - valid.sum())
        self._counts["late"] += int(valid.sum() - timely.sum())
        rows = np.full((len(t), self.layout.size), np.nan)
        rows[:, 0], rows[:, 1 : 1 + self._signals] = t, np.where(timely, values, np.nan)
        for signal in range(self._signals):
            self.latest[signal] = float(t[timely[:, signal]].max(initial=self.latest[signal]))
        rows = np.concatenate([self.rows[: self.size], rows[timely.any(axis=1)]])
        if (np.diff(rows[:, 0]) <= 0).any():
            stamps, place = np.unique(rows[:, 0], return_inverse=True)
            merged, filled = np.full((len(stamps), self.layout.size), np.nan), np.nonzero(~np.isnan(rows))
            merged[place[filled[0]], filled[1]] = rows[filled]
            self._counts["duplicate"] += int(
                (~np.isnan(rows[:, 1:])).sum() - (~np.isnan(merged[:, 1:])).sum()
            )
            rows = merged
        self._store(rows)

    def jumps_back(self, t: np.ndarray, horizon: float) -> bool:
        """Whether a chunk with these stamps starts earlier than disorder can explain."""
        earliest = t[np.abs(t) < LATEST_STAMP].min(initial=math.inf)
        return bool(earliest < max(self.latest) - max(horizon, HANDFUL * self.step))

    def count_until(self, t: float) -> int:
        return bisect_right(self.stamps, t, 0, self.size)

    def complete_until(self, now: float, horizon: float) -> float:
        """Up to when nothing more is expected: behind the horizon, and behind each running sensor."""
        until = now - horizon
        for signal in self._awaited:
            if now - self.gap <= self.latest[signal] < until:
                until = self.latest[signal]
        return until

    def take(self, until: float) -> Taken:
        """Removes the rows up to `until`. Returns them made ready to step through."""
        count = self.count_until(until)
        given = ~np.isnan(self.rows[:count, 1 : 1 + self._signals])
        complete = bool(given.all())
        taken = self.rows[:count].copy() if complete else self.rows[:count][given.any(axis=1)]
        self.rows, self.size, self.changed = self.rows[count:], self.size - count, 0
        self._view()
        self.consumed = max(self.consumed, until)
        if not len(taken):
            return Taken(taken, np.zeros(0, bool), np.zeros(0, bool))
        known = [self._known(taken, signal, complete) for signal in range(self._signals)]
        result = self._subdivided(taken)
        rows = result.rows
        for signal, target, angle in self._ramps:
            if not complete or rows is not taken:
                rows[:, target] = self._interpolated(rows[:, 0], signal, known[signal], angle)
        self._remember(known)
        self._last_row = float(rows[-1, 0])
        return result

    def measure_periods(self) -> None:
        """Sets `gap` from the slowest output's recent intervals."""
        periods = [sorted(recent)[(len(recent) - 1) // 2] for recent in self._intervals if len(recent) > 1]
        slowest = min(HANDFUL * max(periods, default=0.0), LONGEST_GAP * self.step)
        self.gap = max(self._shortest_gap, slowest)

    def _store(self, rows: np.ndarray) -> None:
        self.size, self.changed = len(rows), 0
        self.rows = np.empty((self.size + max(PLENTY, self.size // MARKED), self.layout.size))
        self.rows[: self.size] = rows
        self._view()

    def _view(self) -> None:
        # A memoryview reads and writes single numbers several times faster than NumPy does.
        self.stamps, self._cells = self.rows[:, 0].data, self.rows.data

    @staticmethod
    def _known(rows: np.ndarray, signal: int, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        given = slice(None) if complete else ~np.isnan(rows[:, 1 + signal])
        return rows[given, 0], rows[given, 1 + signal]

    def _remember(self, known: list[tuple[np.ndarray, np.ndarray]]) -> None:
        for signal, (t, values) in enumerate(known):
            if not len(t):
                continue
            if signal >= self._inputs:
                stamps = [self._last[signal][0], *t[-HANDFUL - 1 :].tolist()][-HANDFUL - 1 :]
                fresh = [b - a for a, b in itertools.pairwise(stamps) if a > -math.inf]
                self._intervals[signal] = (self._intervals[signal] + fresh)[-HANDFUL:]
            self._last[signal] = (float(t[-1]), float(values[-1]))

    def _subdivided(self, rows: np.ndarray) -> Taken:
        t = rows[:, 0]
        dt = t - np.concatenate([[self._last_row], t[:-1]])
        long = (dt > STEP_SLACK * self.step) & (dt <= self.gap)
        self._spacings = np.concatenate([self._spacings, np.minimum(dt[-PLENTY:], self.gap)])[-PLENTY:]
        if not long.any():
            return Taken(rows, ~long, long)
        # The usual spacing is weighed by time, so that samples which come in bursts do not shorten it.
        spacings = np.sort(self._spacings)
        usual = spacings[np.searchsorted(np.cumsum(spacings), spacings.sum() / MARKED)]
        dropout = long & (dt > HANDFUL * max(usual, self.step)) & (self._inputs > 0)
        dt = np.where(long, dt, 0.0)
        steps = np.maximum(np.ceil(dt / (STEP_SLACK * self.step)), 1).astype(int)
        ends = np.cumsum(steps) - 1
        remaining = np.repeat(ends, steps) - np.arange(ends[-1] + 1)
        finer = np.full((len(remaining), rows.shape[1]), np.nan)
        finer[:, 0] = np.repeat(t, steps) - remaining * np.repeat(dt / steps, steps)
        finer[ends] = rows
        return Taken(finer, remaining == 0, np.repeat(dropout, steps) & (remaining > 0))

    def _interpolated(
        self, t: np.ndarray, signal: int, known: tuple[np.ndarray, np.ndarray], angle: bool
    ) -> np.ndarray:
        """The signal at the times `t`; NaN where no two samples within a gap of each other enclose them."""
        ahead = self.rows[: self.count_until(t[-1] + self.gap)]
        following = ahead[~np.isnan(ahead[:, 1 + signal])][:1]
        earlier = [self._last[signal]] if self._last[signal][0] > -math.inf else []
        stamps = np.concatenate([[pair[0] for pair in earlier], known[0], following[:, 0]])
        values = np.concatenate([[pair[1] for pair in earlier], known[1], following[:, 1 + signal]])
        if not len(stamps):
            return np.full(len(t), np.nan)
        result = np.interp(t, stamps, np.unwrap(values) if angle else values, left=np.nan, right=np.nan)
        for k in np.flatnonzero(stamps[1:] - stamps[:-1] > self.gap):
            result[(t > stamps[k]) & (t < stamps[k + 1])] = np.nan
        return result

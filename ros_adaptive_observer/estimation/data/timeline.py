"""The timestamped buffer. Samples enter in any order, and leave as rows in stamp order.

Samples with one stamp share a row. Rows that leave are at most one step apart, except across a gap, and
carry the values that are interpolated between samples: ramped inputs, and the observer's outputs.
The signals are numbered as the inputs and then the outputs, and signal k is column 1 + k of a row.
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

MAX_ROWS = 500_000
"""The most rows that may wait here: minutes at 1 kHz, in tens of megabytes."""
LARGEST_VALUE = 1e30
"""Drivers use values of this size for "invalid", and products of larger ones overflow."""
LATEST_STAMP = 1e11
"""A stamp of more seconds than this is in another unit."""

MIN_GAP_SECONDS = 1.0
"""A silence of all outputs is a gap once it is longer than this, `MIN_GAP_STEPS` and `MIN_GAP_PERIODS`."""
MIN_GAP_STEPS = 10
MIN_GAP_PERIODS = 5
"""These are periods of the slowest output."""
MAX_PREDICTED_STEPS = 20_000
"""The most steps that are predicted with no sample, which bounds the rows that one sample can make."""
PERIOD_INTERVALS = 5
"""An output's period is the median of this many of its latest intervals, which bears two odd ones."""

DROPOUT_SPACINGS = 5
"""A silence of all signals is a dropout once it is this many times the usual spacing of the rows."""
SPACING_ROWS = 4000
"""The usual spacing is measured on this many of the latest rows."""
SPACING_QUANTILE = 1 / 4
"""This share of the time passes in steps that are shorter than the usual spacing."""

JUMP_BACK_SAMPLES = 5
"""Time has jumped back once this many samples in a row are more than a gap too old."""
MAX_DISORDER_STEPS = 5
"""A chunk may start this many steps before the newest sample, however short the horizon."""

_MIN_SPARE_ROWS = 4000
"""A new buffer has room for this many further rows, or for `_SPARE_SHARE` of its rows if that is more."""
_SPARE_SHARE = 1 / 4


def shortest_gap(model: Model) -> float:
    """Returns the seconds for which a signal may be silent before that can be a gap."""
    return max(MIN_GAP_SECONDS, MIN_GAP_STEPS * (1 / model.sample_rate))


def row_layout(model: Model) -> Layout:
    """Returns the columns of a row. `y` is NaN where it has no sample, and `y_between` is interpolated.

    `stated` has the variance that came with a sample, for each of `model.stating_outputs`. `late_before` and
    `late` are for the tracker: each delayed input, at both ends of the step.
    """
    inputs = len(model.inputs)
    outputs = len(model.outputs)
    stated = len(model.stating_outputs)
    return Layout(t=1, u=inputs, y=outputs, stated=stated, y_between=outputs, late_before=inputs, late=inputs)


class Taken(NamedTuple):
    rows: np.ndarray
    """The rows, with the columns of `row_layout`."""
    given: np.ndarray
    """For each row and signal, whether that is a sample. A row with none only splits a long step."""
    in_dropout: np.ndarray
    """For each row, whether every signal was silent around it, so that a held input may be wrong."""


class _Samples(NamedTuple):
    """Some samples of one signal, in stamp order."""

    t: np.ndarray
    values: np.ndarray


class _Interpolation(NamedTuple):
    """A signal that is interpolated, and the column that gets its values."""

    signal: int
    column: int
    wraps: bool


class Timeline:
    rows: np.ndarray
    """The buffer, with the columns of `row_layout`. Its first `size` rows wait to be consumed."""
    size: int
    stamps: Any
    """The first column of `rows`, as a memoryview."""
    _cells: Any
    """All of `rows`, as a memoryview."""
    changed: int
    """The first row that has changed since a reader last set this."""
    consumed: float
    """The time up to which rows have been taken."""
    latest: list[float]
    """The stamp of each signal's newest sample."""
    gap: float
    """A silence of the outputs of more seconds than this is a gap. The estimator does not step across it."""

    def __init__(self, model: Model, counts: Counter[str]) -> None:
        self.layout = row_layout(model)
        self.step = 1 / model.sample_rate
        self._counts = counts
        self._inputs = len(model.inputs)
        self._signals = len(model.signals)
        stating = [self._inputs + i for i in model.stating_outputs]
        self._variance_columns = {signal: k for k, signal in enumerate(stating, self.layout.index("stated"))}

        self._interpolations: list[_Interpolation] = []
        for k, signal in enumerate(model.inputs.values()):
            if signal.hold == "linear":
                self._interpolations.append(_Interpolation(k, 1 + k, wraps=False))
        between = self.layout.index("y_between")
        for i, output in enumerate(model.outputs.values()):
            self._interpolations.append(_Interpolation(self._inputs + i, between + i, output.angle))
        self._awaited = [interpolation.signal for interpolation in self._interpolations]

        self._filled_down: set[int] = set()
        self._intervals: list[list[float]] = [[] for _ in range(self._signals)]
        self._shortest_gap = shortest_gap(model)
        self.gap = self._shortest_gap
        self.clear()

    def clear(self) -> None:
        """Forgets all samples and their stamps, but not the outputs' periods."""
        self._store(np.empty((0, self.layout.size)))
        self.consumed = -math.inf
        self.latest = [-math.inf] * self._signals
        self._last_taken_stamps = [-math.inf] * self._signals
        self._last_taken_values = [math.nan] * self._signals
        self._last_row_stamp = -math.inf
        self._old_samples_in_a_row = 0
        self._spacings = np.zeros(0)

    def push(self, signal: int, t: float, value: float, variance: float = 0.0) -> bool:
        """Stores one sample. Returns False where samples in a row show that time has jumped back."""
        if not (abs(value) < LARGEST_VALUE and abs(t) < LATEST_STAMP):
            self._counts["not_finite"] += 1
            return True
        if t <= self.consumed:
            if self._confirms_jump_back(signal, t):
                return False
            self._counts["late"] += 1
            if t <= self.latest[signal]:
                return True
            self.latest[signal] = t  # the signal is running, so its next sample is waited for
            if signal >= self._inputs:
                return True
            # A held input that is late still applies from now on.
            t = math.nextafter(self.consumed, math.inf)
        else:
            self._old_samples_in_a_row = 0
            if t > self.latest[signal]:
                self.latest[signal] = t
        if self.size >= MAX_ROWS:
            self._drop_older_half()
        index = bisect_left(self.stamps, t, 0, self.size)
        if index == self.size or self.stamps[index] != t:
            self.insert(index, t)
        elif not math.isnan(self._cells[index, 1 + signal]):
            self._counts["duplicate"] += 1
        self._cells[index, 1 + signal] = value
        if signal in self._variance_columns:
            self._cells[index, self._variance_columns[signal]] = variance
        if index < self.changed:
            self.changed = index
        return True

    def insert(self, index: int, t: float) -> None:
        """Inserts a row with the stamp `t` and no samples before the row at `index`."""
        if self.size == len(self.rows):
            self._store(self.rows)
        if index < self.size:
            self.rows[index + 1 : self.size + 1] = self.rows[index : self.size]
        self.rows[index] = math.nan
        self.stamps[index] = t
        self.size += 1

    def extend(self, t: np.ndarray, values: np.ndarray) -> None:
        """Stores many samples. `values` has the shape (stamps, signals), with NaN for no sample.

        It may go on with the stated variances.
        """
        variances = values[:, self._signals :]
        values = values[:, : self._signals]
        given = ~np.isnan(values)
        valid = (np.abs(values) < LARGEST_VALUE) & (np.abs(t) < LATEST_STAMP)[:, None]
        timely = valid & (t > self.consumed)[:, None]
        self._counts["not_finite"] += int(given.sum() - valid.sum())
        self._counts["late"] += int(valid.sum() - timely.sum())
        for signal in range(self._signals):
            self.latest[signal] = float(t[timely[:, signal]].max(initial=self.latest[signal]))
        new_rows = np.full((len(t), self.layout.size), np.nan)
        new_rows[:, 0] = t
        new_rows[:, 1 : 1 + self._signals] = np.where(timely, values, np.nan)
        if variances.size:
            new_rows[:, self.layout["stated"]] = np.where(
                timely[:, list(self._variance_columns)], variances, np.nan
            )
        rows = np.concatenate([self.rows[: self.size], new_rows[timely.any(axis=1)]])
        if (np.diff(rows[:, 0]) <= 0).any():
            rows = self._merged(rows)
        self._store(rows)

    def jumps_back(self, t: np.ndarray, horizon: float) -> bool:
        """Tells whether a chunk with these stamps starts earlier than disorder can explain."""
        earliest = t[np.abs(t) < LATEST_STAMP].min(initial=math.inf)
        return bool(earliest < max(self.latest) - max(horizon, MAX_DISORDER_STEPS * self.step))

    def count_until(self, t: float) -> int:
        """Returns how many of the waiting rows are no later than `t`."""
        return bisect_right(self.stamps, t, 0, self.size)

    def complete_until(self, now: float, horizon: float) -> float:
        """Returns the time up to which all samples are in: behind the horizon and each running sensor."""
        until = now - horizon
        for signal in self._awaited:
            if now - self.gap <= self.latest[signal] < until:
                until = self.latest[signal]
        return until

    def take(self, until: float) -> Taken:
        """Removes the rows up to the time `until`, and returns them subdivided and interpolated."""
        count = self.count_until(until)
        given = ~np.isnan(self.rows[:count, 1 : 1 + self._signals])
        complete = bool(given.all())
        taken = self.rows[:count].copy() if complete else self.rows[:count][given.any(axis=1)]
        self.rows = self.rows[count:]
        self.size -= count
        self.changed = 0
        self._renew_views()
        self.consumed = max(self.consumed, until)
        if not len(taken):
            return self._as_taken(taken, np.zeros(0, bool))

        samples = [_samples_of(taken, signal, complete) for signal in range(self._signals)]
        result = self._subdivided(taken)
        rows = result.rows
        if not complete or rows is not taken:
            for signal, column, wraps in self._interpolations:
                rows[:, column] = self._interpolated(rows[:, 0], signal, samples[signal], wraps)
        for signal in self._filled_down:
            rows[:, 1 + signal] = self._held(rows[:, 0], signal, samples[signal])
        self._remember(samples)
        self._last_row_stamp = float(rows[-1, 0])
        return result

    def measure_periods(self) -> None:
        """Sets `gap` from the slowest output's recent intervals."""
        periods = [sorted(recent)[(len(recent) - 1) // 2] for recent in self._intervals if len(recent) > 1]
        by_period = min(MIN_GAP_PERIODS * max(periods, default=0.0), MAX_PREDICTED_STEPS * self.step)
        self.gap = max(self._shortest_gap, by_period)

    def allow_silences_of(self, seconds: float) -> None:
        """From now on, a silence of the outputs that is no longer than this is no gap."""
        self._shortest_gap = max(self._shortest_gap, min(seconds, MAX_PREDICTED_STEPS * self.step))
        self.gap = max(self.gap, self._shortest_gap)

    def fill_down(self, signal: int) -> None:
        """From now on, this output has its last value in every row, up to a gap. No silence is a dropout."""
        self._filled_down.add(signal)

    def _confirms_jump_back(self, signal: int, t: float) -> bool:
        """Counts a late sample, and tells whether enough in a row were older than lateness can explain."""
        if t < self.latest[signal] - self.gap:
            self._old_samples_in_a_row += 1
        else:
            self._old_samples_in_a_row = 0
        return self._old_samples_in_a_row >= JUMP_BACK_SAMPLES

    def _drop_older_half(self) -> None:
        dropped = self.size // 2
        self._counts["overflow"] += dropped
        self._store(self.rows[dropped : self.size])

    def _merged(self, rows: np.ndarray) -> np.ndarray:
        """Sorts the rows, and joins those with one stamp. Of two samples in one place, the later counts."""
        stamps, merged_row = np.unique(rows[:, 0], return_inverse=True)
        merged = np.full((len(stamps), self.layout.size), np.nan)
        row, column = np.nonzero(~np.isnan(rows))
        merged[merged_row[row], column] = rows[row, column]
        samples_before = (~np.isnan(rows[:, 1 : 1 + self._signals])).sum()
        samples_after = (~np.isnan(merged[:, 1 : 1 + self._signals])).sum()
        self._counts["duplicate"] += int(samples_before - samples_after)
        return merged

    def _store(self, rows: np.ndarray) -> None:
        """Makes these the waiting rows, in a new buffer with room to spare."""
        self.size = len(rows)
        self.changed = 0
        spare = max(_MIN_SPARE_ROWS, int(_SPARE_SHARE * self.size))
        self.rows = np.empty((self.size + spare, self.layout.size))
        self.rows[: self.size] = rows
        self._renew_views()

    def _renew_views(self) -> None:
        # A memoryview reads and writes single numbers several times faster than NumPy does.
        self.stamps = self.rows[:, 0].data
        self._cells = self.rows.data

    def _remember(self, samples: list[_Samples]) -> None:
        """Notes each signal's last sample among those taken, and each output's latest intervals."""
        for signal, (t, values) in enumerate(samples):
            if not len(t):
                continue
            if signal >= self._inputs:
                stamps = [self._last_taken_stamps[signal], *t[-PERIOD_INTERVALS - 1 :].tolist()]
                intervals = [b - a for a, b in itertools.pairwise(stamps) if a > -math.inf]
                self._intervals[signal] = (self._intervals[signal] + intervals)[-PERIOD_INTERVALS:]
            self._last_taken_stamps[signal] = float(t[-1])
            self._last_taken_values[signal] = float(values[-1])

    def _subdivided(self, rows: np.ndarray) -> Taken:
        """Splits each step that is too long, and is not a gap, into equal steps with empty rows between."""
        t = rows[:, 0]
        dt = t - np.concatenate([[self._last_row_stamp], t[:-1]])
        longest_step = STEP_SLACK * self.step
        long = (dt > longest_step) & (dt <= self.gap)
        spacings = np.minimum(dt[-SPACING_ROWS:], self.gap)
        self._spacings = np.concatenate([self._spacings, spacings])[-SPACING_ROWS:]
        if not long.any():
            return self._as_taken(rows, np.zeros(len(rows), bool))

        dropout = np.zeros(len(rows), bool)
        if self._inputs and not self._filled_down:
            dropout = long & (dt > DROPOUT_SPACINGS * max(self._usual_spacing(), self.step))
        dt = np.where(long, dt, 0.0)
        pieces = np.maximum(np.ceil(dt / longest_step), 1).astype(int)
        new_index = np.cumsum(pieces) - 1
        steps_to_sample = np.repeat(new_index, pieces) - np.arange(new_index[-1] + 1)
        finer = np.full((len(steps_to_sample), rows.shape[1]), np.nan)
        finer[:, 0] = np.repeat(t, pieces) - steps_to_sample * np.repeat(dt / pieces, pieces)
        finer[new_index] = rows
        return self._as_taken(finer, np.repeat(dropout, pieces) & (steps_to_sample > 0))

    def _as_taken(self, rows: np.ndarray, in_dropout: np.ndarray) -> Taken:
        """`rows` have not been interpolated yet."""
        return Taken(rows, ~np.isnan(rows[:, 1 : 1 + self._signals]), in_dropout)

    def _usual_spacing(self) -> float:
        """Returns the seconds between rows, weighed by time so that bursts of samples do not shorten it."""
        spacings = np.sort(self._spacings)
        return spacings[np.searchsorted(np.cumsum(spacings), SPACING_QUANTILE * spacings.sum())]

    def _held(self, t: np.ndarray, signal: int, taken: _Samples) -> np.ndarray:
        """Returns the signal's last sample at each of the times `t`, or NaN where that is over a gap old."""
        stamps = np.append(self._last_taken_stamps[signal], taken.t)
        values = np.append(self._last_taken_values[signal], taken.values)
        last = np.searchsorted(stamps, t, "right") - 1
        return np.where(t - stamps[last] <= self.gap, values[last], np.nan)

    def _interpolated(self, t: np.ndarray, signal: int, taken: _Samples, wraps: bool) -> np.ndarray:
        """Returns the signal at the times `t`, or NaN where no two samples within a gap enclose them."""
        waiting = self.rows[: self.count_until(t[-1] + self.gap)]
        following = waiting[~np.isnan(waiting[:, 1 + signal])][:1]
        stamps = np.concatenate([[self._last_taken_stamps[signal]], taken.t, following[:, 0]])
        values = np.concatenate([[self._last_taken_values[signal]], taken.values, following[:, 1 + signal]])
        if stamps[0] == -math.inf:  # no sample was taken before these
            stamps = stamps[1:]
            values = values[1:]
        if not len(stamps):
            return np.full(len(t), np.nan)
        if wraps:
            values = np.unwrap(values)
        result = np.interp(t, stamps, values, left=np.nan, right=np.nan)
        for k in np.flatnonzero(stamps[1:] - stamps[:-1] > self.gap):
            result[(t > stamps[k]) & (t < stamps[k + 1])] = np.nan
        return result


def _samples_of(rows: np.ndarray, signal: int, complete: bool) -> _Samples:
    """Returns one signal's samples. The rows are `complete` if every signal has a sample in each."""
    given = slice(None) if complete else ~np.isnan(rows[:, 1 + signal])
    return _Samples(rows[given, 0], rows[given, 1 + signal])

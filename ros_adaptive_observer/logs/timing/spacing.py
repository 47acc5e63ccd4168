"""Spaces samples evenly where they were dated in bursts. `signals.bursts` has the reasoning."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...signals.bursts import CLOSE, FLOOR_BURSTS, SPAN_BURSTS, bursts_problem, evenly_taken, in_bursts
from ...signals.source import is_held
from ..recording import Recording

_SAME_RATE = 1.25
"""Rows with one date may as well be of several sources, unless together they come at about `sample_rate`."""


@dataclass
class Samples:
    """Those of one signal, from one batch of rows or messages."""

    column: int
    rows: np.ndarray
    arrival: np.ndarray
    stamp: np.ndarray
    """NaN where there is none."""
    values: np.ndarray
    variances: np.ndarray | None = None
    """As their messages state them, or 0."""

    @property
    def dates(self) -> np.ndarray:
        """Whichever of the two will give the time."""
        stamped = (self.stamp > 0).any() and (self.stamp >= 0).all() and self.stamp[-1] != self.stamp[0]
        return self.stamp if stamped else self.arrival


class Spacer:
    def __init__(self, recording: Recording) -> None:
        self._recording, self._nominal = recording, 1 / recording.model.sample_rate
        self._commands = [is_held(signal) for signal in recording.model.signals.values()]
        self._linked = False

    def space(self, batch: list[Samples]) -> None:
        """Changes the dates in place. Commands may be sent in bursts, so they follow only measurements."""
        for stream in _streams(sorted(batch, key=lambda samples: -samples.column)):
            if all(self._commands[samples.column] for samples in stream) and not self._linked:
                continue
            count, places = _places_among_all(stream)
            dates, values = np.empty(count), np.full(count, np.nan)
            for samples, place in zip(stream, places, strict=True):
                dates[place] = samples.dates
            values[places[0]] = stream[0].values
            if period := self._space_runs(dates, values):
                for samples, place in zip(stream, places, strict=True):
                    samples.dates[:] = dates[place]
                names = list(self._recording.model.signals)
                own = [names[column] for column in sorted(samples.column for samples in stream)]
                self._recording.notes[f"bursts:{own[0]}"] = bursts_problem(", ".join(own), period).sentence
                self._linked = True

    def _space_runs(self, dates: np.ndarray, values: np.ndarray) -> float | None:
        if dates[-1] < dates[0] and (np.diff(dates) <= 0).all():  # newest first
            dates, values = dates[::-1], values[::-1]
        period = None
        cuts = [0, *(np.flatnonzero(np.diff(dates) < -self._nominal) + 1).tolist(), dates.size]
        for begin, end in pairwise(cuts):
            if end - begin > 2 * FLOOR_BURSTS and (even := self._even(dates[begin:end], values[begin:end])):
                dates[begin:end], period = even
        return period

    def _even(self, dates: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float] | None:
        steps = np.diff(dates)
        close = steps < CLOSE * self._nominal
        ends = np.flatnonzero(~np.append(close, False))
        span = min(max(ends.size // 8, SPAN_BURSTS), 2 * FLOOR_BURSTS)
        if ends.size <= span or not close.any():
            return None
        period = float(np.median((dates[ends[span:]] - dates[ends[:-span]]) / (ends[span:] - ends[:-span])))
        with np.errstate(invalid="ignore", over="ignore"):
            changes = np.diff(values)
            known = np.abs(changes) < 1e100
        if not (in_bursts(steps, period, self._nominal) and evenly_taken(changes[known], close[known])):
            return None
        gap = float(np.median(steps[~close]))
        if np.median(steps[close]) == 0:
            too_few_digits = abs(math.remainder(math.log10(gap), 1)) < 1e-4
            if too_few_digits or not 1 / _SAME_RATE < period / self._nominal < _SAME_RATE:
                return None
        return _fitted(dates, ends, period, gap)


def _streams(batch: list[Samples]) -> Iterator[list[Samples]]:
    """Signals that mostly share their rows, and have the same dates in those."""
    rest = [samples for samples in batch if samples.rows.size]
    while rest:
        stream = [samples for samples in rest if samples is rest[0] or _together(rest[0], samples)]
        rest = [samples for samples in rest if not any(samples is other for other in stream)]
        yield stream


def _places_among_all(stream: list[Samples]) -> tuple[int, list[np.ndarray]]:
    """Returns the number of rows that any of the signals has, and where each signal's lie among those."""
    first = stream[0].rows
    if all(np.array_equal(first, samples.rows) for samples in stream) and (first[1:] > first[:-1]).all():
        return first.size, [np.arange(first.size)] * len(stream)
    rows = np.unique(np.concatenate([samples.rows for samples in stream]))
    return rows.size, [np.searchsorted(rows, samples.rows) for samples in stream]


def _together(one: Samples, other: Samples) -> bool:
    if np.array_equal(one.rows, other.rows):
        return np.array_equal(one.dates, other.dates)
    _, here, there = np.intersect1d(one.rows, other.rows, assume_unique=True, return_indices=True)
    shared = 2 * here.size > min(one.rows.size, other.rows.size)
    return shared and np.array_equal(one.dates[here], other.dates[there])


def _fitted(dates: np.ndarray, ends: np.ndarray, period: float, gap: float) -> tuple[np.ndarray, float]:
    """The lower envelope of the bursts' ends. A rise that lasts is a loss or a pause, and is kept."""
    from scipy.ndimage import grey_opening, uniform_filter1d

    k, since = np.arange(dates.size), dates - dates[0]
    for _ in range(3):
        floor = grey_opening(since[ends] - period * ends, FLOOR_BURSTS)
        lost = np.diff(floor) > max(gap, period) / 2
        fitted, period = period, period + np.diff(floor)[~lost].sum() / max(np.diff(ends)[~lost].sum(), 1)
    even, begin = fitted * k, 0
    cuts = np.flatnonzero(lost) + 1
    for own, part in zip(np.split(ends, cuts), np.split(floor, cuts), strict=True):
        even[begin : own[-1] + 1] += np.interp(
            k[begin : own[-1] + 1], own, uniform_filter1d(part, FLOOR_BURSTS)
        )
        begin = own[-1] + 1
    return dates[0] + even, fitted

"""Chooses the time column of a table and its unit, and refuses to guess where either is in doubt."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.errors import InputError, quote
from .cells import DAY
from .columns import Headings
from .options import NO_TIME, TIME_UNITS, ReadOptions
from .runs import typical_step
from .table import Column, fold
from .time_names import time_name, time_unit, unit_in_name

EPOCH = (1e9, 4e9)
"""Seconds since 1970, from 2001 to 2096."""


@dataclass
class TimeColumn:
    columns: tuple[int, ...]
    """One column, or seconds and nanoseconds."""
    unit: float = 1.0
    newest_first: bool = False
    of_day: bool = False
    assumed: bool = False
    """Whether nothing in the file says that the unit is seconds."""
    remark: str = ""
    _last: float = math.nan
    _days: float = 0.0

    def seconds(self, cells: dict[int, np.ndarray]) -> np.ndarray:
        """The times of the next block of rows."""
        t = (
            cells[self.columns[0]] * self.unit
            if self.unit >= 1
            else cells[self.columns[0]] / round(1 / self.unit)
        )
        if len(self.columns) == 2:
            t = t + cells[self.columns[1]] * 1e-9
        t[np.isinf(t)] = np.nan
        known = ~np.isnan(t)
        if self.of_day and known.any():
            steps = np.diff(t[known], prepend=self._last)
            days = self._days - np.cumsum(np.where(np.abs(steps) > 0.9 * DAY, np.sign(steps), 0))
            self._last, self._days = t[known][-1], days[-1]
            t[known] += DAY * days
        return t


def find_time(
    headings: Headings, options: ReadOptions, used: set[int], signal: int = 0, rate: float | None = None
) -> TimeColumn | None:
    """The time of the column `signal`, or None where the rows are to be spaced by `rate`.

    Of several, the one in the same struct wins, then the most usual name, then the nearest to the left.
    """
    if options.time == NO_TIME:
        return None
    columns = headings.columns
    if options.time is not None:
        index = headings.find(options.time)
        if index is None:
            raise InputError(
                f"{headings.source}: no column {quote(options.time)}. {headings.offer(options.time)}"
            )
        return _describe(headings, index, options, rate)
    free = [index for index in range(len(columns)) if index not in used]
    named = [
        index
        for index in free
        if (time_name(columns[index].name) or columns[index].dates or _rises_like_time(columns[index]))
        and (columns[index].name != "T" or _direction(columns[index]) > 0.9)  # else a temperature
    ]

    def merit(index: int) -> tuple[float, ...]:
        column = columns[index]
        struct = column.heading[: column.heading.rfind(".") + 1]
        shared = len(struct) if columns[signal].heading.startswith(struct) else 0
        known = column.head[np.isfinite(column.head)]
        distinct = 2 * np.unique(known).size > known.size
        fraction = unit_in_name(column.name) == "ns" and not known.max(initial=0) >= 1e9
        usual = column.name != "T" and not fraction
        return shared, usual, distinct, time_name(column.name), index < signal, -abs(signal - index)

    if named:
        best = max(named, key=merit)
        time = _describe(headings, best, options, rate)
        equals = [index for index in named if merit(index)[:3] == merit(best)[:3]]
        if rivals := [index for index in equals if merit(index)[3] != merit(best)[3]]:
            time.remark = _disagreement(columns[best], columns[rivals[0]])
        return time
    for index in (index for index in free if rate and _is_ramp(columns[index])):
        step, heading = typical_step(columns[index].head), quote(columns[index].heading)
        if math.isclose(step * (rate or 0), 1, rel_tol=0.01):
            remark = (
                f"Column {index + 1} ({heading}) rises by 1/sample_rate a row, so it is taken as the time."
            )
            return TimeColumn((index,), remark=remark)
        if step != 1:
            raise InputError(
                f"{headings.source}: no column is named like time, but column {index + 1} ({heading}) rises "
                f"by about {step:.6g} a row. If it is the time, give --time {index + 1}. "
                f"To space the rows by sample_rate, give --time {NO_TIME}."
            )
    return None


def _disagreement(chosen: Column, other: Column) -> str:
    """A remark where two clocks run at different speeds, other than by a metric prefix."""
    spans = [np.ptp(known) for one in (chosen, other) if (known := one.head[np.isfinite(one.head)]).size]
    if len(spans) < 2 or min(spans) == 0 or abs(math.remainder(math.log10(spans[0] / spans[1]), 3)) < 0.01:
        return ""
    return (
        f"The time is taken from {quote(chosen.heading)}, but {quote(other.heading)} runs at another speed. "
        "Choose with --time."
    )


def _direction(column: Column) -> float:
    steps = np.diff(column.head[np.isfinite(column.head)])
    return float(np.sign(steps).sum() / max(np.count_nonzero(steps), 1))


def _is_ramp(column: Column) -> bool:
    steps = np.diff(column.head[np.isfinite(column.head)])
    if steps.size < 4 or _direction(column) < 0.99:
        return False
    low, high = np.percentile(steps, [25, 75])
    return bool(low > 0.5 * high)


def _rises_like_time(column: Column) -> bool:
    """As a heading such as "Relative Time" or "Run (ms)" does."""
    return ("time" in fold(column.name).split("_") or bool(time_unit(column.unit))) and _is_ramp(column)


def _describe(headings: Headings, index: int, options: ReadOptions, rate: float | None) -> TimeColumn:
    column = headings.columns[index]
    known = column.head[np.isfinite(column.head)]
    size = float(np.median(np.abs(known))) if known.size else 0.0
    time = TimeColumn((index,), newest_first=_direction(column) < -0.9)
    if known.size > 10 and abs(_direction(column)) < 0.3 and abs(known[-1] - known[0]) < 0.9 * np.ptp(known):
        raise InputError(
            f"{headings.source}: the time column {quote(column.heading)} falls about as often as it rises. "
            f"Sort the rows by time, name another column with --time, or give --time {NO_TIME}."
        )
    if column.dates:
        time.of_day = size < 10 * DAY
        return time
    for whole, part in (("secs", "nsecs"), ("sec", "nanosec"), ("sec", "nsec"), ("seconds", "nanoseconds")):
        if column.heading.endswith(whole):
            fraction = headings.find(column.heading[: -len(whole)] + part)
            if fraction is not None:
                return TimeColumn((index, fraction))
    place = f"{headings.source}: the time column {quote(column.heading)}"
    remedy = f"Give its unit with --time-unit ({', '.join(TIME_UNITS)})"
    stated = options.time_unit or time_unit(column.unit) or unit_in_name(column.name)
    if stated:
        time.unit = TIME_UNITS[stated]
        return time
    if column.unit.strip("- ") and column.heading != column.name and size < EPOCH[0]:
        raise InputError(f"{place} is in {quote(column.unit)}, which is no unit of time. {remedy}.")
    since_1970 = [unit for unit in (1, 1e-3, 1e-6, 1e-9) if EPOCH[0] <= size * unit <= EPOCH[1]]
    time.unit, time.assumed = (since_1970[0], False) if since_1970 else (1.0, True)
    step = typical_step(column.head) * time.unit
    ratio = step * rate if rate else math.nan
    counts = step >= 1 and ratio >= 10 and 2 * np.unique(known).size > known.size
    if counts or ratio >= 300 or ratio <= 1 / 3000:
        raise InputError(
            f"{place} states no unit, and its rows would be {step:.6g} s apart, though sample_rate is "
            f"{rate:g} Hz. {remedy}. If it counts rows, give --time {NO_TIME}."
        )
    return time

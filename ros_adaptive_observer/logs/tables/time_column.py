"""Chooses the time column of a table and its unit, and refuses to guess where either is in doubt."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.errors import InputError, quote
from ...model.spec import Input, Output, StampField
from ..options import NO_TIME, TIME_UNITS, ReadOptions
from ..timing.runs import typical_step
from .dates import DAY
from .exported import stamp_columns
from .headings import Headings
from .table import Column, Spacing, fold, is_empty_beside
from .time_names import time_name, unit_in_name
from .units import time_unit

EPOCH = (1e9, 4e9)
"""Seconds since 1970, from 2001 to 2096."""
_LATEST = 1e18


@dataclass
class TimeColumn:
    columns: tuple[int, ...]
    """One column; seconds and their fraction; or none, to count the rows."""
    unit: float = 1.0
    """Seconds per unit of the last of those."""
    start: float = 0.0
    newest_first: bool = False
    of_day: bool = False
    assumed: bool = False
    """Whether nothing in the file says that the unit is seconds."""
    guessed: bool = False
    """Whether the file says nothing of time at all."""
    alone: bool = False
    """Of stamps: whether they are the table's time, with no time of arrival beside them."""
    rounded: bool = False
    """Of stamps: whether their exporter may have cut digits off."""
    remark: str = ""
    _last: float = math.nan
    _days: float = 0.0
    _rows: int = 0

    def seconds(self, cells: dict[Any, np.ndarray]) -> np.ndarray:
        """The times of the next block of rows."""
        if self.columns:
            t = cells[self.columns[-1]]
        else:
            t = self._rows + np.arange(next(iter(cells.values())).size)
            self._rows += t.size
        with np.errstate(over="ignore", invalid="ignore"):
            per_second = float(np.round(1 / self.unit))  # dividing by 1000 is exact where 0.001 is not
            t = t / per_second if math.isclose(per_second * self.unit, 1) else t * self.unit
            t = t + (cells[self.columns[0]] if len(self.columns) == 2 else self.start)
        t[np.abs(t) > _LATEST] = np.nan
        known = ~np.isnan(t)
        if self.of_day and known.any():
            steps = np.diff(t[known], prepend=self._last)
            midnights = (np.abs(steps) > 0.9 * DAY) & (np.abs(steps) < DAY)  # a duration may grow by more
            days = self._days - np.cumsum(np.where(midnights, np.sign(steps), 0))
            self._last, self._days = t[known][-1], days[-1]
            t[known] += DAY * days
        return t


def find_stamp(
    headings: Headings, index: int, signal: Input | Output, options: ReadOptions
) -> TimeColumn | None:
    """The stamps of the messages behind column `index`. In a table of one topic, --time overrules them."""
    found = stamp_columns(headings, index, signal)
    plotjuggler = headings.columns[index].heading.startswith("/")
    custom = signal.stamp if isinstance(signal.stamp, StampField) else None
    if not found or (options.time is not None and not plotjuggler and not custom):
        return None
    column, alone = headings.columns[found[0]], bool(custom) and not plotjuggler and options.time is None
    if len(found) == 2:
        if _unit_since_1970(column) not in (None, 1):
            raise InputError(
                f"{headings.source}: column {quote(column.heading)} is too large for the seconds of a stamp. "
                "Export it again, or set `stamp: arrival`."
            )
        return TimeColumn(found, 1e-9, alone=alone)
    if custom:
        return TimeColumn(found, custom.scale, alone=alone)
    unit = TIME_UNITS.get(column.unit) or _unit_since_1970(column) or 1.0
    return TimeColumn(found, unit, rounded=plotjuggler)


def find_time(
    headings: Headings,
    options: ReadOptions,
    used: set[int],
    signal: int = 0,
    rate: float | None = None,
    spacing: Spacing | None = None,
) -> TimeColumn | None:
    """The time of the column `signal`, or None where the table has none or the user wants none of it.

    Of several, the one in the same struct wins, then one that never starts again, then the most usual name,
    then the nearest to the left.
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
        and not is_empty_beside(columns[index], columns[signal])
        and (columns[index].name != "T" or _direction(columns[index]) > 0.9)  # else a temperature
    ]

    def merit(index: int) -> tuple[float, ...]:
        column = columns[index]
        struct = column.heading[: column.heading.rfind(".") + 1]
        shared = len(struct) if columns[signal].heading.startswith(struct) else 0
        known = column.known
        distinct = 2 * np.unique(known).size > known.size
        fraction = unit_in_name(column.name) == "ns" and not known.max(initial=0) >= 1e9
        usual = column.name != "T" and not fraction
        onward = not _starts_again(column)
        return shared, usual, distinct, onward, time_name(column.name), index < signal, -abs(signal - index)

    if named:
        best = max(named, key=merit)
        time = _describe(headings, best, options, rate)
        equals = [index for index in named if merit(index)[:4] == merit(best)[:4]]
        if rivals := [index for index in equals if merit(index)[4] != merit(best)[4]]:
            time.remark = _disagreement(columns[best], columns[rivals[0]])
        return time
    return _unnamed_time(headings, free, rate, spacing)


def by_sample_rate(headings: Headings, used: set[int], rate: float) -> TimeColumn:
    """Rows that are 1/`rate` apart, but for those that a counter shows to be lost."""
    for index, column in enumerate(headings.columns):
        if index in used or time_name(column.name) or not _counts_samples(column):
            continue
        if np.diff(column.known).max() > 1:
            return _taken(headings, (index,), 1 / rate, "counts samples at sample_rate, and skips some")
    return TimeColumn((), 1 / rate, guessed=True)


def _counts_samples(column: Column) -> bool:
    steps = np.diff(column.known)
    return _is_ramp(column, lossy=True) and np.percentile(steps, 25) == 1 and not (steps % 1).any()


def _unnamed_time(
    headings: Headings, free: list[int], rate: float | None, spacing: Spacing | None
) -> TimeColumn | None:
    columns = headings.columns
    for index in free:
        column = columns[index]
        if index + 1 in free and (unit := _fraction_unit(column, columns[index + 1])):
            return _taken(headings, (index, index + 1), unit, "holds seconds, and the next their fraction")
        if not _is_ramp(column, lossy=True):
            continue
        usual = np.percentile(np.diff(column.known), [25, 50])
        if unit := _unit_since_1970(column):
            if not rate or 0.1 < usual[0] * unit * rate < 10:
                return _taken(headings, (index,), unit, "reads as time since 1970")
        elif rate and np.isclose(usual * rate, 1, rtol=0.01).any():
            return _taken(headings, (index,), 1.0, "rises by 1/sample_rate a row")
    if spacing:
        remark = f"No column holds the time, so the rows are {spacing.step:g} s apart, as stated above them."
        return TimeColumn((), spacing.step, spacing.start, remark=remark)
    for index in (index for index in free if rate and _is_ramp(columns[index], lossy=True)):
        heading = quote(columns[index].heading)
        if _is_ramp(columns[index]) and not _counts_samples(columns[index]):
            raise InputError(
                f"{headings.source}: no column is named like time, but column {index + 1} ({heading}) rises "
                f"by about {typical_step(columns[index].known):.6g} a row. If it is the time, give --time "
                f"{index + 1}. To space the rows by sample_rate, give --time {NO_TIME}."
            )
    return None


def _fraction_unit(whole: Column, part: Column) -> float | None:
    """The unit of `part`, where it counts the fractions of the seconds in `whole`, as in a ROS stamp."""
    if whole.head.size != part.head.size:  # as the time and the values of one name in a long table
        return None
    rows = (np.abs(whole.head) < _LATEST) & (np.abs(part.head) < _LATEST)
    seconds, counts = whole.head[rows], part.head[rows]
    if rows.sum() < 5 or (seconds % 1).any() or (counts % 1).any() or min(seconds.min(), counts.min()) < 0:
        return None
    unit = next((unit for unit in (1e-3, 1e-6, 1e-9) if counts.max() * unit < 1), None)
    if not unit or np.mean(np.diff(seconds) + unit * np.diff(counts) > 0) < 0.9:
        return None
    carries = np.diff(seconds) != 0
    wraps = carries.any() and carries.mean() < 0.6 and np.mean(np.diff(counts)[carries] < 0) > 0.9
    return unit if wraps or (unit == 1e-9 and _unit_since_1970(whole) == 1) else None


def _taken(headings: Headings, indices: tuple[int, ...], unit: float, reason: str) -> TimeColumn:
    column = f"Column {indices[0] + 1} ({quote(headings.columns[indices[0]].heading)})"
    return TimeColumn(indices, unit, remark=f"{column} {reason}, so it is taken as the time.")


def _unit_since_1970(column: Column) -> float | None:
    size = float(np.median(np.abs(column.known))) if column.known.size else 0.0
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if EPOCH[0] <= size * unit <= EPOCH[1]), None)


def _starts_again(column: Column) -> bool:
    """As the clock of a cycler's step does, beside that of its test. A time of day at midnight does not."""
    known = column.known
    drops = np.flatnonzero((np.diff(known) < 0) & (np.diff(known) > -0.9 * DAY if column.dates else True)) + 1
    start = known.min(initial=math.inf) + 2 * typical_step(known)
    return any(known[row : row + 2].max() <= start < known[row - 1] for row in drops)


def _disagreement(chosen: Column, other: Column) -> str:
    """A remark where two clocks run at different speeds, other than by a metric prefix."""
    spans = [np.ptp(known) for one in (chosen, other) if (known := one.known).size]
    if len(spans) < 2 or min(spans) == 0 or abs(math.remainder(math.log10(spans[0] / spans[1]), 3)) < 0.01:
        return ""
    return (
        f"The time is taken from {quote(chosen.heading)}, but {quote(other.heading)} runs at another speed. "
        "Choose with --time."
    )


def _direction(column: Column) -> float:
    steps = np.diff(column.known)
    return float(np.sign(steps).sum() / max(np.count_nonzero(steps), 1))


def _is_ramp(column: Column, lossy: bool = False) -> bool:
    """Whether it rises steadily or, where `lossy`, as it would with up to half of the rows lost."""
    steps = np.diff(column.known)
    if steps.size < 4 or _direction(column) < 0.99:
        return False
    low, high = np.percentile(steps, [25, 75])
    return bool(low > (0.3 if lossy else 0.5) * high)


def _rises_like_time(column: Column) -> bool:
    """As a heading such as "Relative Time" or "Run (ms)" does."""
    return ("time" in fold(column.name).split("_") or bool(time_unit(column.unit))) and _is_ramp(
        column, lossy=True
    )


def _describe(headings: Headings, index: int, options: ReadOptions, rate: float | None) -> TimeColumn:
    column = headings.columns[index]
    known = column.known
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
        if column.heading.lower().endswith(whole):
            fraction = headings.named(column.heading[: -len(whole)] + part)
            if fraction is not None:
                return TimeColumn((index, fraction), 1e-9)
    for part_column in headings.columns[index + 1 : index + 2] if not options.time_unit else ():
        if part_column.heading.isdigit() and (unit := _fraction_unit(column, part_column)):
            return TimeColumn((index, index + 1), unit)
    place = f"{headings.source}: the time column {quote(column.heading)}"
    remedy = f"Give its unit with --time-unit ({', '.join(TIME_UNITS)})"
    stated = options.time_unit or time_unit(column.unit) or unit_in_name(column.name)
    if stated:
        time.unit = TIME_UNITS[stated]
        return time
    if column.unit.strip("- ") and column.heading != column.name and size < EPOCH[0]:
        raise InputError(f"{place} is in {quote(column.unit)}, which is no unit of time. {remedy}.")
    since_1970 = _unit_since_1970(column)
    time.unit, time.assumed = since_1970 or 1.0, not since_1970
    step = typical_step(column.known) * time.unit
    ratio = step * rate if rate else math.nan
    counts = step >= 1 and ratio >= 10 and 2 * np.unique(known).size > known.size
    if counts or ratio >= 300 or ratio <= 1 / 3000:
        raise InputError(
            f"{place} states no unit, and its rows would be {step:.6g} s apart, though sample_rate is "
            f"{rate:g} Hz. {remedy}. If it counts rows, give --time {NO_TIME}."
        )
    return time

"""Chooses the time column of a table and its unit, and refuses to guess where either is in doubt."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.errors import InputError, quote
from .cells import DAY
from .columns import Headings
from .options import NO_TIME, TIME_UNITS, ReadOptions
from .runs import typical_step
from .table import Column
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
    headings: Headings, options: ReadOptions, used: set[int], near: str = "", rate: float | None = None
) -> TimeColumn | None:
    """None where the rows are to be spaced by `rate`. Of several, that in the struct of `near` wins."""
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
        if (time_name(columns[index].name) or columns[index].dates)
        and (columns[index].name != "T" or _direction(columns[index]) > 0.9)  # else a temperature
    ]

    def merit(index: int) -> tuple[float, ...]:
        column = columns[index]
        struct = column.heading[: column.heading.rfind(".") + 1]
        shared = struct if near.startswith(struct) else ""
        distinct = round(np.unique(column.head[np.isfinite(column.head)]).size / column.head.size)
        fraction = unit_in_name(column.name) == "ns" and not np.nanmax(column.head, initial=0) >= 1e9
        return len(shared), column.name != "T", not fraction, distinct, time_name(column.name), -index

    if named:
        return _describe(headings, max(named, key=merit), options, rate)
    for column in (columns[index] for index in free):
        step = typical_step(column.head)
        if rate and _is_ramp(column) and step != 1 and not math.isclose(step * rate, 1, rel_tol=0.01):
            raise InputError(
                f"{headings.source}: no column is named like time, but {quote(column.heading)} rises by "
                f"about {step:.6g} a row. If it is the time, give --time {quote(column.heading)}. "
                f"To space the rows by sample_rate, give --time {NO_TIME}."
            )
    return None


def _direction(column: Column) -> float:
    steps = np.diff(column.head[np.isfinite(column.head)])
    return float(np.sign(steps).sum() / max(np.count_nonzero(steps), 1))


def _is_ramp(column: Column) -> bool:
    steps = np.diff(column.head[np.isfinite(column.head)])
    if steps.size < 4 or _direction(column) < 0.99:
        return False
    low, high = np.percentile(steps, [25, 75])
    return bool(low > 0.5 * high)


def _describe(headings: Headings, index: int, options: ReadOptions, rate: float | None) -> TimeColumn:
    column = headings.columns[index]
    head = np.abs(column.head[np.isfinite(column.head)])
    size = float(np.median(head)) if head.size else 0.0
    time = TimeColumn((index,), newest_first=_direction(column) < -0.9)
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
    if rate and (
        step * rate >= 300 or (step >= 1 and step * rate >= 10 and np.unique(head).size > head.size / 2)
    ):
        raise InputError(
            f"{place} states no unit, and its rows would be {step:.6g} s apart, though sample_rate is "
            f"{rate:g} Hz. {remedy}. If it counts rows, give --time {NO_TIME}."
        )
    return time

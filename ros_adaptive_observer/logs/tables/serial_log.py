"""A capture of a serial port: labelled values or plain rows, perhaps each after the time of its arrival.

The device's own clock gives the time where it prints one, since lines arrive late and in bursts.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..options import TIME_UNITS
from .cells import is_text, is_value
from .labelled import are_labelled, pairs_of
from .layout import Layout, find_layout
from .monitor import find_prefix, split_prefix
from .spooled import STATES, Record, table_of_records
from .table import Column, Table, fold
from .text import open_lines, split_line
from .time_names import time_name, unit_in_name

ARRIVAL = "monitor time"
"""The heading of the monitor's time."""
MAX_CLOCK_RATIO = 1.5
"""A column named like time is in the unit in which it keeps pace with the monitor, within this factor."""
MAX_UNNAMED_CLOCK_RATIO = 1.05
"""A first column of any other name is the device's clock only if it keeps pace within this factor."""
MIN_RISING_SHARE = 0.95
"""Of the steps of a clock. The others are restarts."""

_Printed = tuple[int, str, str]
"""A line's number, the monitor's time, and what the device printed."""


def is_serial_log(head: list[str], wanted: list[str]) -> bool:
    return bool(find_prefix(head, wanted)) or are_labelled([split_prefix(line, None)[1] for line in head])


def read_serial_log(path: Path, head: list[str], scratch: Path, source: str, wanted: list[str]) -> Table:
    prefix = find_prefix(head, wanted)
    first = [split_prefix(line, prefix)[1] for line in head]
    capture = _Capture()
    with open_lines(path, source, capture.notes) as (lines, _):
        printed = _printed(lines, prefix)
        if are_labelled(first):
            records = capture.labelled_rows(printed, _clock_label(first))
        else:
            records = capture.plain_rows(printed, find_layout(source, first, wanted))
        table = table_of_records(source, records, scratch, capture.units)
    table.description, table.notes = "capture of a serial port", capture.notes
    if prefix:
        _prefer_the_devices_clock(table.columns, wanted)
    return table


class _Capture:
    """Turns lines into records. A line of any other form, such as a message of the device, is left out."""

    def __init__(self) -> None:
        self.units: dict[str, str] = {}
        self.notes: dict[str, str] = {}
        self._left_out = self._first_left_out = 0
        self._begun = False

    def plain_rows(self, printed: Iterable[_Printed], layout: Layout) -> Iterator[Record]:
        headings = [
            heading if heading and layout.headings.count(heading) == 1 else str(number)
            for number, heading in enumerate(layout.headings, 1)
        ]
        self.units.update(zip(headings, layout.units, strict=True))
        for number, arrival, text in printed:
            cells = [STATES.get(cell.lower(), cell) for cell in split_line(text, layout.separator)]
            if number <= layout.skip or cells == layout.headings:
                continue
            fits = len(cells) >= layout.shortest and not any(cells[len(headings) :])
            if not fits or sum(map(is_value, cells)) < min(sum(map(is_text, cells)), layout.shortest / 2):
                self._leave_out(number)
                continue
            self._begun = True
            cells += [""] * (len(headings) - len(cells))
            yield number, {**dict(zip(headings, cells, strict=False)), ARRIVAL: arrival}

    def labelled_rows(self, printed: Iterable[_Printed], clock: str | None) -> Iterator[Record]:
        """A row may take several lines. The next begins with the label `clock`, or with one that repeats."""
        row: dict[str, str] = {}
        start = 0
        for number, arrival, text in printed:
            pairs = pairs_of(text)
            if not pairs:
                self._leave_out(number)
                continue
            timed_alone = bool(arrival) and not clock
            if row and (timed_alone or clock in pairs or not row.keys().isdisjoint(pairs)):
                self._begun = True
                yield start, row
                row = {}
            start = start if row else number
            for label, pair in pairs.items():
                row[label] = pair.value
                self._check_unit(label, pair.unit, row)
            if arrival:
                row.setdefault(ARRIVAL, arrival)
        if row:
            yield start, row

    def _check_unit(self, label: str, unit: str, row: dict[str, str]) -> None:
        """A value in another unit than its label's first stays text, which is refused if it is read."""
        if unit and self.units.setdefault(label, unit) != unit:
            row[label] += f" {unit}, after values in {self.units[label]}"

    def _leave_out(self, number: int) -> None:
        if self._begun:  # what comes before the data is a banner
            self._left_out += 1
            self._first_left_out = self._first_left_out or number
            self.notes["other_lines"] = (
                f"Left out: {self._left_out:,} line(s) that are not rows of data, "
                f"from line {self._first_left_out}."
            )


def _printed(lines: Iterable[str], prefix: re.Pattern[str] | None) -> Iterator[_Printed]:
    for number, line in enumerate(lines, 1):
        arrival, text = split_prefix(line, prefix)
        if any(map(str.isalnum, text)):
            yield number, arrival, text


def _clock_label(lines: list[str]) -> str | None:
    """Returns the most frequent label that names a time, among the later lines."""
    labels = Counter(label for line in lines[len(lines) // 2 :] for label in pairs_of(line))
    return next((label for label, _ in labels.most_common() if time_name(label)), None)


def _prefer_the_devices_clock(columns: list[Column], wanted: list[str]) -> None:
    """Where the device prints a time, the monitor's serves only to show the unit of that."""
    arrival = next((index for index, column in enumerate(columns) if column.heading == ARRIVAL), None)
    if arrival is None:
        return
    for index, column in enumerate(columns):
        if time_name(column.name):
            unit = _unit_by_pace(column, columns[arrival], MAX_CLOCK_RATIO)
            stated_unit = column.unit or unit_in_name(column.name)
            clock = replace(column, unit=stated_unit or unit or "")
        elif index == 0 and index != arrival and {"1", fold(column.name)}.isdisjoint(map(fold, wanted)):
            unit = _unit_by_pace(column, columns[arrival], MAX_UNNAMED_CLOCK_RATIO)
            clock = replace(column, name="time", unit=unit or "")
        else:
            continue
        if unit:
            columns[index] = clock
            columns[arrival] = replace(columns[arrival], name="monitor", dates=False)
            return


def _unit_by_pace(clock: Column, arrival: Column, most_ratio: float) -> str | None:
    """Returns the unit in which `clock` keeps pace with `arrival`. Steps back are left out."""
    both = np.isfinite(clock.head) & np.isfinite(arrival.head)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff([clock.head[both], arrival.head[both]])
        counted, elapsed = steps[:, (steps >= 0).all(axis=0)].sum(axis=1).tolist()
    if not (0 < counted < math.inf and 0 < elapsed < math.inf) or np.mean(steps[0] >= 0) < MIN_RISING_SHARE:
        return None
    paces = {unit: counted * seconds / elapsed for unit, seconds in TIME_UNITS.items()}
    return next((unit for unit, pace in paces.items() if 1 / most_ratio < pace < most_ratio), None)

"""Finds the headings, the units and the first data row among the first lines of a table."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from ..model.errors import InputError
from .cells import is_date, is_text, is_value
from .table import fold, split_unit
from .text import SEPARATORS, find_separator, split_line
from .time_names import time_name
from .units import is_unit

MAX_COLUMNS = 10_000
REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
"""A last column of such a name may have no cell in any row, as in a LabVIEW file."""
COMMENT = re.compile(r"\s*(?:#(?![\w/]+[!?]|N/?[AV]\b)|%(?!time\b)|//|```)+\s*")


@dataclass(frozen=True)
class Layout:
    separator: str
    headings: list[str]
    """The columns' numbers, from 1, where the table has no headings."""
    units: list[str]
    skip: int
    """The lines above the data."""
    shortest: int
    """The cells that a row must have. Only remarks at its end may be left off."""
    rows: list[list[str]]
    """The first data rows, each with a cell per heading."""


def find_layout(source: str, lines: list[str], wanted: list[str]) -> Layout:
    """`wanted` are names that the headings probably hold, which settles doubt between rows."""
    separator = find_separator([line for line in lines if not COMMENT.match(line)])
    rows = {number: split_line(_uncomment(line), separator) for number, line in enumerate(lines)}
    rows = {number: row for number, row in rows.items() if any(row)}
    if max(map(len, rows.values()), default=0) > MAX_COLUMNS:
        raise InputError(f"{source}: has more than {MAX_COLUMNS:,} columns. Give a row per sample.")
    plain = {number: row for number, row in rows.items() if not COMMENT.match(lines[number])}
    numeric = _numeric_columns([row for row in plain.values() if any(map(is_value, row))])
    if not numeric:
        raise InputError(
            f"{source}: no rows of numbers{f' in its first {len(lines)} lines' if len(lines) > 200 else ''}. "
            "A table needs a row of headings, then a row per sample."
        )

    def lead(row: list[str]) -> int:
        """By how much numbers outnumber text in the columns of numbers."""
        return sum(is_value(cell) - is_text(cell) for index, cell in enumerate(row) if index in numeric)

    known = set(map(fold, wanted))
    top = _below_details(plain, numeric, known)
    plain = {number: row for number, row in plain.items() if number >= top}
    numbers, leads = list(plain), [lead(row) * (len(row) > max(numeric)) for row in plain.values()]
    start = next((number for k, number in enumerate(numbers) if min(leads[k : k + 3]) > 0), None)
    if start is None:
        start = numbers[leads.index(max(leads))]
    above = [number for number in rows if number < start and _could_head(rows[number], numeric)]
    header = max(above, key=lambda number: (*_merit(rows[number], known), number), default=None)
    units: list[str] = []
    if header is None:
        headings = [str(index + 1) for index in range(max(numeric) + 1)]
    else:
        headings = rows[header]
        between = [number for number in rows if header < number < start]
        data = [n for n in between if n in plain and lead(rows[n]) >= 0 and any(map(is_value, rows[n]))]
        start = min([start, *data])
        labels = [rows[number] for number in between if number < start and len(rows[number]) > 1]
        units = max(labels, key=lambda row: sum(map(is_unit, row)), default=[])
    body = [row for number, row in plain.items() if number >= start]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if header is None:
        headings = [str(index + 1) for index in range(width)]
    named = max(index for index, heading in enumerate(headings) if heading) + 1
    named -= fold(headings[named - 1]) in REMARKS
    if header is not None and (max(numeric) >= len(headings) or max(map(len, body)) < named):
        raise InputError(
            f"{source}: line {header + 1} has {named} headings, but the rows have {width} cells between "
            f"{SEPARATORS[separator]}. Give each column one heading. Decimal commas need semicolons or tabs."
        )
    count = len(headings)
    return Layout(
        separator,
        headings,
        [unit.strip("()[] ") for unit in (units + [""] * count)[:count]],
        start,
        min(count, max(numeric) + 1),
        [(row + [""] * count)[:count] for row in body],
    )


def _uncomment(line: str) -> str:
    """numpy.savetxt and MATLAB put the headings in a comment."""
    return line[mark.end() :] if (mark := COMMENT.match(line)) else line


def _numeric_columns(rows: list[list[str]]) -> set[int]:
    """Judged on the later rows, which are past any export details."""
    later = rows[len(rows) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0] if later else 0
    columns = enumerate(zip_longest(*(row[:width] for row in later), fillvalue=""))
    return {index for index, cells in columns if sum(map(is_value, cells)) > sum(map(is_text, cells))}


def _below_details(rows: dict[int, list[str]], numeric: set[int], known: set[str]) -> int:
    """The line of the best headings above the first row with no text. Labelled numbers may precede them."""
    wide = {number: row for number, row in rows.items() if len(row) > max(numeric)}
    first = next((n for n, row in wide.items() if not any(is_text(cell) or is_date(cell) for cell in row)), 0)
    full = [n for n, row in rows.items() if n < first and sum(map(is_text, row)) >= max(len(numeric), 2)]
    return max(full, key=lambda number: _merit(rows[number], known), default=0)


def _could_head(row: list[str], numeric: set[int]) -> bool:
    return 2 * sum(is_text(cell) for cell in row) >= len(numeric) and (len(row) > 1 or len(numeric) == 1)


def _merit(row: list[str], known: set[str]) -> tuple[int, ...]:
    names = {cell for cell in row if is_text(cell)}
    matches = {fold(name) for cell in row for name in (cell, split_unit(cell)[0])} & known
    timed = any(time_name(name) for name in names if not is_unit(name))
    return len(matches), len(names) - sum(map(is_unit, names)) + timed, len(names)

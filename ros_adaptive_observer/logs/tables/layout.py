"""Finds the headings, the units and the first data row among the first lines of a table."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from ...model.errors import InputError
from .cells import is_text, is_value
from .dates import is_date
from .details import stated_spacing
from .table import MAX_COLUMNS, fold
from .text import SEPARATORS, find_separator, split_line
from .time_names import time_name
from .units import is_unit, split_unit

REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks")
"""A last column of such a name may have no cell in any row, as in a LabVIEW file."""
COMMENT = re.compile(r"\s*(?:#(?![\w/]+[!?]|N/?[AV]\b)|%(?!(?i:time)\b)|//|```)+\s*")
LOST = re.compile(r"A message was lost!!!|\ttotal count(?: change)?: ?\d")
"""What `ros2 topic echo` prints among its rows."""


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
    above: list[list[str]]


def find_layout(source: str, lines: list[str], wanted: list[str], separator: str | None = None) -> Layout:
    """`wanted` are names that the headings probably hold, which settles doubt between rows."""
    lines = ["" if LOST.match(line) else line for line in lines]
    separator = separator or find_separator([line for line in lines if not COMMENT.match(line)])
    rows = _rows(source, lines, separator)
    plain = {number: row for number, row in rows.items() if not COMMENT.match(lines[number])}
    numeric = _numeric_columns([row for row in plain.values() if any(map(is_value, row))])
    if not numeric:
        raise InputError(
            f"{source}: no rows of numbers{f' in its first {len(lines)} lines' if len(lines) > 200 else ''}. "
            "A table needs a row of headings, then a row per sample."
        )

    def lead(row: list[str]) -> int:
        """By how much numbers outnumber text in the columns of numbers. Channel numbers are neither."""
        cells = [cell for index, cell in enumerate(row) if index in numeric]
        count = sum(is_value(cell) - is_text(cell) for cell in cells)
        return min(count, 0) if _channels(cells) and (any(map(is_text, cells)) or row is opening) else count

    known = set(map(fold, wanted))
    top = _below_details(plain, numeric, known)
    plain = {number: row for number, row in plain.items() if number >= top}
    opening = _counting_row(list(plain.values()))
    numbers, leads = list(plain), [lead(row) * (len(row) > max(numeric)) for row in plain.values()]
    start = next((number for k, number in enumerate(numbers) if min(leads[k : k + 3]) > 0), None)
    if start is None:
        start = numbers[leads.index(max(leads))]
    above = [
        number
        for number in rows
        if number < start and (rows[number] is opening or _could_head(rows[number], numeric))
    ]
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
    named = _named_columns(headings, units, numeric)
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
        [row for number, row in rows.items() if number < start],
    )


def _named_columns(headings: list[str], units: list[str], numeric: set[int]) -> int:
    """How many cells the rows must have, going by the headings."""
    named = max(index for index, heading in enumerate(headings) if heading) + 1
    if fold(headings[named - 1]) in REMARKS:
        named -= 1
    if stated_spacing([headings, units]):  # an oscilloscope's Start and Increment head no column of data
        named = min(named, max(numeric) + 1)
    return named


def _rows(source: str, lines: list[str], separator: str) -> dict[int, list[str]]:
    """The cells of each line that has any, by the line's number."""
    rows = {number: split_line(_uncomment(line), separator) for number, line in enumerate(lines)}
    rows = {number: row for number, row in rows.items() if any(row)}
    if max(map(len, rows.values()), default=0) > MAX_COLUMNS:
        raise InputError(f"{source}: has more than {MAX_COLUMNS:,} columns. Give a row per sample.")
    return rows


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
    texts = sum(map(is_text, row))
    names = texts and texts + _channels(row)
    return 2 * names >= len(numeric) and (len(row) > 1 or len(numeric) == 1)


def _channels(row: list[str]) -> int:
    """How many cells number channels: all but the text must be small whole numbers that rise."""
    cells = [cell for cell in row if is_value(cell)]
    if not all(re.fullmatch("[0-9]{1,2}", cell) for cell in cells):
        return 0
    return len(cells) if all(int(left) < int(right) for left, right in pairwise(cells)) else 0


def _counting_row(rows: list[list[str]]) -> list[str] | None:
    """The first row, where it is 0, 1, 2 and so on above rows with fractions, as pandas heads its columns."""
    cells = [cell for cell in rows[0] if cell]
    counts = len(cells) > 1 and any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))
    return rows[0] if counts and any(not cell.isdigit() for row in rows[1:2] for cell in row) else None


def _merit(row: list[str], known: set[str]) -> tuple[float, ...]:
    names = {cell for cell in row if is_text(cell)}
    matches = {fold(name) for cell in row for name in (cell, split_unit(cell)[0])} & known
    timed = any(time_name(name) for name in names if not is_unit(name))
    return len(matches), len(names) - sum(map(is_unit, names)) + timed + _channels(row) / 2, len(names)

"""A table in a text file, read a block of rows at a time."""

import csv
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ..model.errors import InputError, quote
from .cells import BadCell, decimal_marks, is_date, is_text, is_value, parse_cells, tidy
from .layout import COMMENT, find_layout
from .options import Progress
from .table import HEAD_ROWS, Column, split_unit
from .text import SEPARATORS, open_lines, split_rows

BLOCK_CELLS = 200_000
HEAD_CHARACTERS = 500_000
MAX_FOOTER = 20


class DelimitedTable:
    def __init__(self, path: Path, wanted: list[str]) -> None:
        self._path = path
        self.notes: dict[str, str] = {}
        head, size = [], 0
        with open_lines(path) as (lines, _):
            for line in islice(lines, HEAD_ROWS):
                head.append(line.rstrip("\n"))
                size += len(line)
                if size > HEAD_CHARACTERS and len(head) >= 10:
                    break
        self._layout = layout = find_layout(str(path), head, wanted)
        cells = list(zip(*layout.rows, strict=True))
        marks = [decimal_marks(column) for column in cells]
        usual = set().union(*marks)
        if not usual and layout.separator == ";" and any("," in cell for row in layout.rows for cell in row):
            usual = {","}
        self._decimals = ["," if "," in (own or usual) and own != {".", ","} else "." for own in marks]
        if usual == {".", ","}:  # where columns disagree, each must prove its own mark
            self._decimals = [mark if own else "?" for mark, own in zip(self._decimals, marks, strict=True)]
        self.description = f"table separated by {SEPARATORS[layout.separator]}"
        self.description += ", with decimal commas" if "," in usual else ""
        self.columns = []
        for heading, unit, column, decimal in zip(
            layout.headings, layout.units, cells, self._decimals, strict=True
        ):
            name, own_unit = split_unit(heading)
            dates = 2 * sum(map(is_date, column)) > sum(map(is_value, column))
            values = parse_cells(column, decimal, dates, strict=False)
            values[np.isinf(values)] = np.nan
            self.columns.append(Column(heading, name, own_unit or unit, values, dates))

    def blocks(self, chosen: list[int], progress: Progress, strict: bool = True) -> Iterator[np.ndarray]:
        total = self._path.stat().st_size
        with open_lines(self._path) as (lines, raw):
            rows = self._data_rows(islice(lines, self._layout.skip, None))
            while block := list(islice(rows, max(100, min(20_000, BLOCK_CELLS // len(self.columns))))):
                yield np.array([self._parse(block, index, strict) for index in chosen])
                progress(raw.tell() / total)

    def _parse(self, block: list[tuple[int, list[str]]], index: int, strict: bool) -> np.ndarray:
        cells, column = [row[index] for _, row in block], self.columns[index]
        try:
            return parse_cells(cells, self._decimals[index], column.dates, strict)
        except BadCell as error:
            line, cell = self._layout.skip + block[error.index][0], quote(cells[error.index])
            raise InputError(
                f"{self._path}: line {line}, column {quote(column.heading)}: {cell} {error}"
            ) from None

    def _data_rows(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        """Leaves out comments, empty rows and repeated headings, and a footer or a cut-off row at the end."""
        layout, width = self._layout, len(self.columns)
        labelled = np.isnan(self.columns[0].head).mean() > 0.5 and any(row[0] for row in layout.rows[:3])
        misfits: list[tuple[int, list[str]]] = []
        number = 0
        try:
            for number, row in split_rows(
                ("\n" if _is_comment(line) else line for line in lines), layout.separator
            ):
                if len(row) != width or not row[0][-1:].isdigit():
                    cells = [tidy(cell) for cell in row]
                    if not any(cells) or cells == layout.headings or _is_units(cells, layout.units):
                        continue
                    if (
                        len(row) < layout.shortest
                        or any(cells[width:])
                        or (is_text(cells[0]) and not labelled)
                    ):
                        misfits.append((number, cells))
                        if len(misfits) > MAX_FOOTER:
                            raise self._misfit(*misfits[0])
                        continue
                    row = (row + [""] * width)[:width]
                if misfits:
                    raise self._misfit(*misfits[0])
                yield number, row
        except csv.Error:
            raise InputError(
                f"{self._path}: near line {layout.skip + number + 1}: a quote is never closed. Remove it."
            ) from None
        if misfits:
            self.notes["footer"] = (
                f"Left out: {len(misfits)} line(s) at the end, from line {layout.skip + misfits[0][0]}, "
                "which are not whole rows of data."
            )

    def _misfit(self, number: int, cells: list[str]) -> InputError:
        place = f"{self._path}: line {self._layout.skip + number}"
        if is_text(cells[0]):
            found = f"column {quote(self.columns[0].heading)}: {quote(cells[0])} is not a number"
            return InputError(f"{place}, {found}. Correct it, or start the line with # to leave it out.")
        return InputError(
            f"{place} has {len(cells)} cells between {SEPARATORS[self._layout.separator]}, but the table has "
            f"{len(self.columns)} columns. Correct it, or start the line with # to leave it out."
        )


def _is_comment(line: str) -> bool:
    return not line[0].isdigit() and bool(COMMENT.match(line))


def _is_units(cells: list[str], units: list[str]) -> bool:
    return any(units) and [cell.strip("()[] ") for cell in cells] == units

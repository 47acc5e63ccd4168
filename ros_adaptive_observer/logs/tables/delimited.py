"""A table in a text file, read a block of rows at a time."""

import csv
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...model.errors import InputError, quote
from ..options import Progress
from .cells import decimal_marks, is_text, is_value, parse_cells, tidy
from .dates import BadCell, Dates
from .details import stated_spacing
from .layout import COMMENT, LOST, find_layout
from .table import HEAD_ROWS, Column, Naming, Table
from .text import SEPARATORS, open_lines, split_rows
from .units import split_unit

BLOCK_CELLS = 200_000
HEAD_CHARACTERS = 500_000
MAX_FOOTER = 20


class DelimitedTable(Table):
    def __init__(self, path: Path, wanted: list[str], source: str = "", separator: str | None = None) -> None:
        self._path, self.source, self.notes = path, source or str(path), {}
        head, size = [], 0
        with open_lines(path, self.source) as (lines, _):
            for line in islice(lines, HEAD_ROWS):
                head.append(line.rstrip("\n"))
                size += len(line)
                if size > HEAD_CHARACTERS and len(head) >= 10:
                    break
        self._layout = layout = find_layout(self.source, head, wanted, separator)
        self.spacing = stated_spacing(layout.above)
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
        self.columns, self._dates = [], []
        echoed = layout.headings[0].lower() == "%time" and layout.headings[-1].lower().startswith("field")
        for heading, unit, column, decimal in zip(
            layout.headings, layout.units, cells, self._decimals, strict=True
        ):
            name, own_unit = split_unit(heading)
            if echoed and heading.lower().endswith(("%time", ".stamp")):
                own_unit = "ns"  # `rostopic echo -p`, in simulated time too
            kinds = {cell: is_value(cell) for cell in set(column)}
            dates = Dates.of(column, sum(map(kinds.__getitem__, column)))
            values = parse_cells(column, decimal, dates and dates.settled(column), strict=False)
            values[np.isinf(values)] = np.nan
            texts = frozenset(cell for cell, value in kinds.items() if cell and not value)
            self.columns.append(Column(heading, name, own_unit or unit, values, bool(dates), texts))
            self._dates.append(dates)

    def blocks(
        self, chosen: Sequence[int | Naming], progress: Progress, strict: bool = True
    ) -> Iterator[np.ndarray]:
        for index in chosen:
            if isinstance(index, int) and (dates := self._dates[index]):
                cells = (tidy(row[index]) for block in self._blocks(progress) for _, row in block)
                self._dates[index] = dates.settled(cells)
        for block in self._blocks(progress):
            yield np.array([self._parse(block, index, strict) for index in chosen], float)

    def _blocks(self, progress: Progress) -> Iterator[list[tuple[int, list[str]]]]:
        total = self._path.stat().st_size
        with open_lines(self._path, self.source) as (lines, raw):
            rows = self._data_rows(islice(lines, self._layout.skip, None))
            while block := list(islice(rows, max(100, min(20_000, BLOCK_CELLS // len(self.columns))))):
                yield block
                progress(raw.tell() / total)

    def _parse(self, block: list[tuple[int, list[str]]], index: int | Naming, strict: bool) -> np.ndarray:
        if isinstance(index, Naming):
            return np.array([index.holds(row[index.column]) for _, row in block])
        cells, column = [row[index] for _, row in block], self.columns[index]
        try:
            return parse_cells(cells, self._decimals[index], self._dates[index], strict)
        except BadCell as error:
            line, cell = self._layout.skip + block[error.index][0], quote(cells[error.index])
            raise InputError(
                f"{self.source}: line {line}, column {quote(column.heading)}: {cell} {error}"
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
                f"{self.source}: near line {layout.skip + number + 1}: a quote is never closed. Remove it."
            ) from None
        if misfits:
            self.notes["footer"] = (
                f"Left out: {len(misfits)} line(s) at the end, from line {layout.skip + misfits[0][0]}, "
                "which are not whole rows of data."
            )

    def _misfit(self, number: int, cells: list[str]) -> InputError:
        place = f"{self.source}: line {self._layout.skip + number}"
        if is_text(cells[0]):
            found = f"column {quote(self.columns[0].heading)}: {quote(cells[0])} is not a number"
            return InputError(f"{place}, {found}. Correct it, or start the line with # to leave it out.")
        return InputError(
            f"{place} has {len(cells)} cells between {SEPARATORS[self._layout.separator]}, but the table has "
            f"{len(self.columns)} columns. Correct it, or start the line with # to leave it out."
        )


def _is_comment(line: str) -> bool:
    return not line[0].isdigit() and bool(COMMENT.match(line) or LOST.match(line))


def _is_units(cells: list[str], units: list[str]) -> bool:
    return any(units) and [cell.strip("()[] ") for cell in cells] == units

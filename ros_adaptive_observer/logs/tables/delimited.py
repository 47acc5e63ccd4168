"""A table in a text file, read a block of rows at a time."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from ...model.errors import InputError, quote
from ..options import Progress
from .cells import is_text, parse_cells, tidy
from .dates import BadCell
from .details import stated_spacing
from .layout import COMMENT, LOST, find_layout
from .plain_rows import plain_columns
from .table import Naming
from .text import SEPARATORS, SPACES, first_lines, open_lines, pieces_of, split_rows
from .text_table import Row, TextTable

MAX_FOOTER = 20


class DelimitedTable(TextTable):
    def __init__(self, path: Path, wanted: list[str], source: str = "", separator: str | None = None) -> None:
        self._path = path
        source = source or str(path)
        self._layout = layout = find_layout(source, first_lines(path, source), wanted, separator)
        super().__init__(source, layout.headings, layout.units, layout.rows, layout.separator == ";")
        self.spacing = stated_spacing(layout.above)
        self.description = f"table separated by {SEPARATORS[layout.separator]}"
        self.description += ", with decimal commas" if self.has_decimal_commas else ""
        echoed = layout.headings[0].lower() == "%time" and layout.headings[-1].lower().startswith("field")
        for index, column in enumerate(self.columns):
            if echoed and column.heading.lower().endswith(("%time", ".stamp")):
                self.columns[index] = replace(column, unit="ns")  # `rostopic echo -p`, in simulated time too

    def with_headings_unknown(self) -> "DelimitedTable":
        """Returns the same file, laid out with no regard to the names that the model has."""
        return DelimitedTable(self._path, [], self.source, self._layout.separator)

    def rows(self, progress: Progress) -> Iterator[Row]:
        return self._rows_after(self._layout.skip, progress)

    def _blocks(
        self, chosen: Sequence[int | Naming], progress: Progress, strict: bool
    ) -> Iterator[np.ndarray]:
        """Takes the rows many at a time for as long as they are plain, and one by one from there on."""
        lines_read = self._layout.skip
        indices = [index for index in chosen if isinstance(index, int)]
        if self._layout.separator != SPACES and 0 < len(indices) == len(chosen):
            for piece in pieces_of(self._path, self.source, lines_read, progress):
                block = self._plain_block(piece, indices, strict)
                if block is None:
                    break
                yield block
                lines_read += block.shape[1]
            else:
                return
        yield from self._blocks_of(self._rows_after(lines_read, progress), chosen, strict)

    def _plain_block(self, piece: str, chosen: list[int], strict: bool) -> np.ndarray | None:
        """None also where a cell is bad, so that the error comes from the code that knows its line."""
        columns = plain_columns(piece, self._layout.separator, len(self.columns), chosen)
        if columns is None:
            return None
        try:
            return np.array(
                [
                    parse_cells(cells, self._decimals[index], self._dates[index], strict)
                    for index, cells in zip(chosen, columns, strict=True)
                ]
            )
        except BadCell:
            return None

    def _rows_after(self, skipped_lines: int, progress: Progress) -> Iterator[Row]:
        with open_lines(self._path, self.source, self.notes, progress) as (lines, _):
            yield from self._data_rows(islice(lines, skipped_lines, None), skipped_lines)

    def _data_rows(self, lines: Iterator[str], skipped_lines: int) -> Iterator[Row]:
        """Leaves out comments, empty rows and repeated headings, and a footer or a cut-off row at the end."""
        layout, width = self._layout, len(self.columns)
        labelled = np.isnan(self.columns[0].head).mean() > 0.5 and any(row[0] for row in layout.rows[:3])
        misfits: list[tuple[int, list[str]]] = []
        number = skipped_lines
        try:
            for place, row in split_rows(
                ("\n" if _is_comment(line) else line for line in lines), layout.separator
            ):
                number = skipped_lines + place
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
                f"{self.source}: near line {number + 1}: a quote is never closed. Remove it."
            ) from None
        if misfits:
            self.notes["footer"] = (
                f"Left out: {len(misfits)} line(s) at the end, from line {misfits[0][0]}, "
                "which are not whole rows of data."
            )

    def _misfit(self, number: int, cells: list[str]) -> InputError:
        place = f"{self.source}: line {number}"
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

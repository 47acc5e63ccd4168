"""Rows that a reader has taken from a user's text, kept in a temporary file to be read as a table."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from ...model.errors import InputError
from ..options import Progress
from .cells import tidy
from .table import HEAD_ROWS, MAX_COLUMNS
from .text_table import BLOCK_CELLS, Row, TextTable

Record = tuple[int, dict[str, str]]
"""The number of a line in the user's file, and cells by their headings."""
STATES = {"on": "1", "off": "0", "unavailable": "NaN", "unknown": "NaN", "ovf": "NaN"}
"""Words that devices log in place of a number. An Arduino prints ovf for one that is too large."""
_BUFFERED_CELLS = 2000


class Spool:
    """Takes rows one by one. Its file is open only for a moment, so that there may be many."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._buffer: list[Row] = []
        self._buffered_cells = 0
        self.row_count = 0

    def add(self, line: int, cells: list[str]) -> None:
        self._buffer.append((line, cells))
        self._buffered_cells += len(cells)
        self.row_count += 1
        if self._buffered_cells >= _BUFFERED_CELLS:
            self._flush()

    def rows(self, width: int, progress: Progress) -> Iterator[Row]:
        """Yields the rows, filled up to `width` with empty cells."""
        self._flush()
        done = 0
        with self._path.open(encoding="ascii") as file:
            for batch in map(json.loads, file):
                for line, cells in batch:
                    yield line, cells + [""] * (width - len(cells))
                done += len(batch)
                progress(done / self.row_count)

    def _flush(self) -> None:
        if self._buffer:
            with self._path.open("a", encoding="ascii") as file:
                file.write(f"{json.dumps(self._buffer)}\n")
        self._buffer, self._buffered_cells = [], 0


class SpooledTable(TextTable):
    def __init__(
        self, source: str, spool: Spool, headings: list[str], units: list[str], semicolons: bool = False
    ) -> None:
        self._spool, self._width = spool, len(headings)
        first = islice(self.rows(lambda share: None), min(HEAD_ROWS, BLOCK_CELLS // self._width))
        super().__init__(source, headings, units, [list(map(tidy, cells)) for _, cells in first], semicolons)

    def rows(self, progress: Progress) -> Iterator[Row]:
        return self._spool.rows(self._width, progress)


def table_of_records(
    source: str, records: Iterable[Record], scratch: Path, units: dict[str, str]
) -> SpooledTable:
    """Returns a table with a column for each heading, in the order in which they first appear.

    `units` are by heading, and are looked at only after the last record.
    """
    spool = Spool(scratch / "records")
    places: dict[str, int] = {}
    for line, record in records:
        for heading in record:
            places.setdefault(heading, len(places))
        if len(places) > MAX_COLUMNS:
            raise InputError(
                f"{source}: by line {line}, it has more than the limit of {MAX_COLUMNS:,} different fields. "
                "Save only those that the model needs."
            )
        cells = [""] * (max(map(places.__getitem__, record), default=0) + 1)
        for heading, cell in record.items():
            cells[places[heading]] = cell
        spool.add(line, cells)
    if not places:
        raise InputError(f"{source}: holds no whole row of values. Record it again.")
    return SpooledTable(source, spool, list(places), [units.get(heading, "") for heading in places])

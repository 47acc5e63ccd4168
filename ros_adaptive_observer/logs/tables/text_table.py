"""A table whose cells are text. Its first rows settle how each column writes its numbers or dates."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ...model.errors import InputError, quote
from ..options import Progress
from .cells import decimal_marks, is_value, parse_cells, tidy
from .dates import BadCell, Dates
from .table import Column, Naming, Table
from .units import split_unit

BLOCK_CELLS = 200_000

Row = tuple[int, list[str]]
"""The number of a line in the user's file, and a cell for each column."""


class TextTable(Table):
    def __init__(
        self, source: str, headings: list[str], units: list[str], head: list[list[str]], semicolons: bool
    ) -> None:
        """`head` has the first rows' tidy cells. Between `semicolons`, a comma in doubt is a decimal mark."""
        self.source, self.notes = source, {}
        cells = list(zip(*head, strict=True))
        marks = [decimal_marks(column) for column in cells]
        usual = set().union(*marks)
        if not usual and semicolons and any("," in cell for row in head for cell in row):
            usual = {","}
        self.has_decimal_commas = "," in usual
        self._decimals = ["," if "," in (own or usual) and own != {".", ","} else "." for own in marks]
        if usual == {".", ","}:  # where columns disagree, each must prove its own mark
            self._decimals = [mark if own else "?" for mark, own in zip(self._decimals, marks, strict=True)]
        self.columns, self._dates = [], []
        for heading, unit, column, decimal in zip(headings, units, cells, self._decimals, strict=True):
            name, own_unit = split_unit(heading)
            kinds = {cell: is_value(cell) for cell in set(column)}
            dates = Dates.of(column, sum(map(kinds.__getitem__, column)))
            values = parse_cells(column, decimal, dates and dates.settled(column), strict=False)
            values[np.isinf(values)] = np.nan
            texts = frozenset(cell for cell, value in kinds.items() if cell and not value)
            self.columns.append(Column(heading, name, own_unit or unit, values, bool(dates), texts))
            self._dates.append(dates)

    @abstractmethod
    def rows(self, progress: Progress) -> Iterator[Row]:
        """Yields every row of data, from the first."""

    def blocks(
        self, chosen: Sequence[int | Naming], progress: Progress, strict: bool = True
    ) -> Iterator[np.ndarray]:
        for index in chosen:
            if isinstance(index, int):
                self._settle_dates(index, progress)
        yield from self._blocks(chosen, progress, strict)

    def _blocks(
        self, chosen: Sequence[int | Naming], progress: Progress, strict: bool
    ) -> Iterator[np.ndarray]:
        """As `blocks`, once the dates are settled."""
        return self._blocks_of(self.rows(progress), chosen, strict)

    def _blocks_of(
        self, rows: Iterator[Row], chosen: Sequence[int | Naming], strict: bool
    ) -> Iterator[np.ndarray]:
        while block := list(islice(rows, max(100, min(20_000, BLOCK_CELLS // len(self.columns))))):
            yield np.array([self._parse(block, index, strict) for index in chosen], float)

    def judge_like(self, other: "TextTable", index: int) -> None:
        """Takes the column `index` for what it is in `other`, which has other rows of the same file."""
        other._settle_dates(index, lambda share: None)
        self.columns[index] = other.columns[index]
        self._decimals[index] = other._decimals[index]
        self._dates[index] = other._dates[index]

    def _settle_dates(self, index: int, progress: Progress) -> None:
        if dates := self._dates[index]:
            self._dates[index] = dates.settled(tidy(row[index]) for _, row in self.rows(progress))

    def _parse(self, block: list[Row], index: int | Naming, strict: bool) -> np.ndarray:
        if isinstance(index, Naming):
            return np.array([index.holds(row[index.column]) for _, row in block])
        cells, column = [row[index] for _, row in block], self.columns[index]
        try:
            return parse_cells(cells, self._decimals[index], self._dates[index], strict)
        except BadCell as error:
            line, cell = block[error.index][0], quote(cells[error.index])
            raise InputError(
                f"{self.source}: line {line}, column {quote(column.heading)}: {cell} {error}"
            ) from None

"""What all tables have in common: named columns of equal length."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.schema import LARGEST
from ..options import Progress

HEAD_ROWS = 1000
MAX_COLUMNS = 10_000
MAX_SAMPLES_PER_TIME = 100


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    """As the file spells it."""
    name: str
    """The heading without its unit."""
    unit: str
    head: np.ndarray
    """The values in the first rows; NaN where there is no number."""
    dates: bool = False
    """Whether the cells are dates or times of day, which are read as seconds."""
    texts: frozenset[str] = frozenset()
    """What the first rows say, in a column of text."""

    @property
    def known(self) -> np.ndarray:
        """Those of `head` that are small enough to reckon with."""
        return self.head[np.abs(self.head) < LARGEST]


class Naming(NamedTuple):
    """That a column of names, or of lists of them, has `name` at `place`. It holds in some rows."""

    column: int
    name: str
    place: int = 0

    def holds(self, cell: str) -> bool:
        names = cell.strip("[]() ").split(",")
        return self.place < len(names) and names[self.place].strip("'\" ") == self.name


class Spacing(NamedTuple):
    """The times of the rows, as the lines above them state."""

    start: float
    step: float


class Table(ABC):
    source: str
    """How a message names it."""
    description: str
    columns: list[Column]
    notes: dict[str, str]
    topic = ""
    """Where the recording has a table per topic."""
    spacing: Spacing | None = None
    holds_messages = False
    """Whether its headings are the fields of one topic's messages, whatever that topic is called."""

    @abstractmethod
    def blocks(
        self, chosen: Sequence[int | Naming], progress: Progress, strict: bool = True
    ) -> Iterator[np.ndarray]:
        """Arrays with a row per chosen column: NaN for an empty cell, and infinity for one marked as missing.

        Text among the numbers is an error or, where not `strict`, counts as marked. A `Naming` gives 1 or 0.
        """


def is_empty_beside(column: Column, signal: Column) -> bool:
    """Returns whether `column` has next to no values where `signal` has many, and so is not its time."""
    return MAX_SAMPLES_PER_TIME * column.known.size < signal.known.size


def fold(name: str) -> str:
    """A name without the differences that people do not mean: case, and spaces for underscores."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_%")

"""What delimited text and MATLAB files have in common: named columns of equal length."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .options import Progress

HEAD_ROWS = 1000

_BRACKETED = re.compile(r"(.*?\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:in|/)\s+(\S+))")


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


class Table(Protocol):
    description: str
    columns: list[Column]
    notes: dict[str, str]

    def blocks(self, chosen: list[int], progress: Progress, strict: bool = True) -> Iterator[np.ndarray]:
        """Arrays with a row per chosen column: NaN for an empty cell, and infinity for one marked as missing.

        Text among the numbers is an error or, where not `strict`, counts as marked.
        """


def split_unit(heading: str) -> tuple[str, str]:
    """("Time", "ms") for "Time (ms)", "Time [ms]", "Time / ms" or "Time in ms". `data[0]` has no unit."""
    match = _BRACKETED.fullmatch(heading) if len(heading) < 300 else None
    unit = (match[2] or match[3] or match[4] or "").strip() if match else ""
    return (match[1], unit) if match and unit and not unit.isdigit() else (heading, "")


def fold(name: str) -> str:
    """A name without the differences that people do not mean: case, and spaces for underscores."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_%")

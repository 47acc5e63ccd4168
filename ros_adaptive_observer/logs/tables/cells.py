"""The text of a table's cells to numbers: decimal commas, marks for a missing value, dates and times."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from .dates import BadCell, Dates, is_date

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+){_EXPONENT}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(
    r"[-+]?(?:nan|inf|infinity|∞)|n/?a|<na>|n\.a\.|nat|null|none|missing|[-–—?]+|#[\w/]+[!?]?|-?1\.#\w+|-?nan\(\w+\)",
    re.IGNORECASE,
)
_FLAGS = {"true": 1.0, "false": 0.0}


def tidy(cell: str) -> str:
    cell = cell.strip()
    return (
        cell
        if cell.isascii()
        else unicodedata.normalize("NFKC", cell).replace("−", "-").strip("\ufeff\u200b")
    )


def is_value(cell: str) -> bool:
    """Whether a tidy cell is a number, a flag or a date."""
    return len(cell) < 400 and bool(
        _PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell) or is_date(cell) or cell.lower() in _FLAGS
    )


def is_text(cell: str) -> bool:
    return bool(cell) and not is_value(cell) and not _MISSING.fullmatch(cell)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some tidy cell proves to be decimal. 1,234 and 1.234 prove nothing."""
    proofs = (cell for cell in cells if _PLAIN.fullmatch(cell) and not _EITHER.fullmatch(cell))
    return {mark for cell in proofs for mark in ".," if mark in cell}


def parse_cells(cells: Sequence[str], decimal: str, dates: Dates | None, strict: bool) -> np.ndarray:
    """NaN for an empty cell and infinity for one that is marked as missing. Raises BadCell if `strict`."""
    joined = "\n".join(cells)
    if not dates and "_" not in joined and (decimal == "." or "." not in joined):
        plain = [cell.replace(",", ".") for cell in cells] if decimal == "," else cells
        try:
            values = _floats(plain)
            if "n" not in joined and "N" not in joined:
                return values
        except ValueError:
            pass
    values = np.empty(len(cells))
    for index, cell in enumerate(map(tidy, cells)):
        try:
            if not cell or _MISSING.fullmatch(cell):
                values[index] = math.inf if cell else math.nan
            else:
                values[index] = dates.seconds(cell, strict) if dates else _number(cell, decimal)
        except BadCell as error:
            if strict:
                error.index = index
                raise
            values[index] = math.inf
    return values


def _floats(cells: Sequence[str]) -> np.ndarray:
    """NaN for an empty cell. Raises ValueError for any other that Python does not take for a number."""
    if all(cells):
        return np.fromiter(map(float, cells), float, len(cells))
    return np.array([float(cell) if cell else math.nan for cell in cells])


def _number(cell: str, decimal: str) -> float:
    if not is_value(cell) or is_date(cell):
        raise BadCell("is not a number. Correct it, or leave the cell empty.")
    if _EITHER.fullmatch(cell) and decimal not in cell:
        raise BadCell(
            "may have a decimal mark or a thousands separator. "
            "Save the table with one decimal mark and no thousands separators."
        )
    if _PLAIN.fullmatch(cell):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED.fullmatch(cell):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    return _FLAGS[cell.lower()]

"""The named arrays of a MATLAB, NumPy or HDF5 file, as a table for each length that they have."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...isolation import Failed, TooLarge, isolated
from ...model.errors import InputError, quote
from .arrays import Array, ArrayTable
from .table import HEAD_ROWS, MAX_COLUMNS, Table
from .units import split_unit

MAX_NUMBERS = 250_000_000
MAX_ARRAYS = 10 * MAX_COLUMNS
MEMORY, SECONDS = 6_000_000_000, 600
"""The bytes and the processor time that a file's parser may take."""


class Variables:
    """Gathers the arrays of one file, within the limits. `format_name` reads as in "a MATLAB file"."""

    def __init__(self, path: Path, format_name: str) -> None:
        self._path, self._format_name = path, format_name
        self._columns = self._numbers = 0
        self._by_length: dict[int, list[Array]] = defaultdict(list)
        self.left_out: dict[str, str] = {}
        """For each array that cannot be read, by its heading, the reason."""

    def allow(self, numbers: int) -> None:
        """Counts numbers against the limit, before they are loaded."""
        self._numbers += numbers
        if self._numbers > MAX_NUMBERS:
            raise InputError(
                f"{self._path}: holds over {MAX_NUMBERS:,} numbers, the limit for {self._format_name}. "
                "Save only the variables that the model needs, or write a CSV."
            )

    def add(self, heading: str, name: str, array: np.ndarray, unit: str = "") -> None:
        """Takes numbers, dates, durations or records of those. Anything else is passed over."""
        for key in array.dtype.names or ():
            field_name, field_unit = split_unit(key)
            self.add(f"{heading}.{key}", field_name, array[key], field_unit)
        dates = array.dtype.kind == "M"
        if array.dtype.kind in "mM":
            array, unit = seconds(array), "s"
        if array.dtype.kind not in "fiub" or not array.size:
            return
        for vector in vectors(heading, name, array, unit):
            self._by_length[vector.values.size].append(vector._replace(dates=dates))
            self._columns += 1
        if self._columns > MAX_ARRAYS:
            raise InputError(f"{self._path}: holds over {MAX_ARRAYS:,} arrays. Save only those needed.")

    def by_length(self) -> list[list[Array]]:
        """Returns the arrays of each length, the longest first."""
        return [self._by_length[length] for length in sorted(self._by_length, reverse=True)]


def read_variables(path: Path, description: str, load: Callable[[Path], Variables]) -> list[Table]:
    """Runs `load` in a process of its own, and returns the tables of what it finds."""
    try:
        found = isolated(load, path, memory=MEMORY, seconds=SECONDS)
    except TooLarge:
        raise InputError(
            f"{path}: the {description} needs more than the limit of {MEMORY // 10**9} GB of memory. "
            "Save only the variables that the model needs, or write a CSV."
        ) from None
    except Failed as error:
        raise InputError(
            f"{path}: the {description} is truncated or damaged ({error}). Copy or save it again."
        ) from None
    reasons = [f"{quote(heading)} {reason}" for heading, reason in list(found.left_out.items())[:5]]
    notes = {"arrays": f"Left out: {' '.join(reasons)}"} if reasons else {}
    tables = found.by_length()
    if not any(arrays[0].values.size > 1 for arrays in tables):
        raise InputError(f"{path}: holds no plain array of samples. {notes.get('arrays', 'Save some.')}")
    return [ArrayTable(str(path), description, arrays, notes) for arrays in tables]


def numbers_in(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Returns the size of an array. A record or a text counts as the doubles that would take its room."""
    return math.prod(shape) * math.ceil(dtype.itemsize / np.dtype(float).itemsize)


def has_columns(shape: tuple[int, ...]) -> bool:
    """Returns whether an array of that shape is a vector, or a matrix of them. An image is neither."""
    sides = [side for side in shape if side != 1]
    return len(sides) < 2 or (len(sides) == 2 and min(sides) <= HEAD_ROWS)


def vectors(heading: str, name: str, array: np.ndarray, unit: str = "", length: int = 0) -> list[Array]:
    """A vector, or those of a matrix. Time runs along the side of that `length`, or else the longer one."""
    if not has_columns(array.shape):
        return []
    array = np.atleast_1d(np.squeeze(array))
    if array.ndim == 1:
        return [Array(heading, name, array, unit)]
    rows = array.T if array.shape[0] == (length or max(array.shape)) else array
    return [Array(f"{heading}[{k}]", f"{name}[{k}]", row, unit) for k, row in enumerate(rows)]


def seconds(times: np.ndarray) -> np.ndarray:
    """Returns NumPy's durations in seconds, and its dates in seconds since 1970."""
    return (times - np.datetime64(0, "s") if times.dtype.kind == "M" else times) / np.timedelta64(1, "s")

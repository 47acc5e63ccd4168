"""Finds a table in which the rows of several devices take turns, and the column that tells them apart.

Such a column has a few values, which come round regularly. A counter or a heartbeat does too. But with
several devices, a sample lies nearer to its own device's last one than to the row just above it.
"""

from collections.abc import Iterator

import numpy as np

from ...model.errors import InputError, quote
from .table import Column, Naming, Table

MAX_DEVICES = 16
MIN_TURNS = 10
MAX_ROWS_PER_ROUND = 20
"""Longer turns may as well be the steps of a test, each with its own level."""
MIN_REGULAR_SHARE = 0.85
"""Of the rounds, those within a row of the usual length. The sign of a noisy signal has about 0.7."""
MIN_DISTANCE_RATIO = 2.0
"""Of a sample's distances from the row above and from its own device's last sample. Noise has 1."""

_Device = tuple[int | Naming, float]
"""What to read of the table, and the value that it has in the rows of one device."""


def check_one_device(table: Table, signal: int, used: set[int]) -> None:
    """Raises InputError where the column `signal` mixes devices. The model reads the columns `used`."""
    suspects = {
        index: device
        for index, column in enumerate(table.columns)
        if index not in used and (device := _first_device(index, column))
    }
    distances = {index: np.zeros(2) for index in suspects}
    for index, own_rows, values in _turns(table, signal, suspects):
        distances[index] += _distances(own_rows, values)
    for index, (from_above, from_own) in distances.items():
        if from_above > MIN_DISTANCE_RATIO * from_own:
            heading = quote(table.columns[index].heading)
            raise InputError(
                f"{table.source}: the rows of several devices take turns, as column {heading} shows, so "
                f"{quote(table.columns[signal].heading)} is not one signal. Split the file by {heading}, and "
                "give one of the parts."
            )


def _first_device(index: int, column: Column) -> _Device | None:
    """Returns None where the column's first rows cannot be those of a few devices."""
    if column.texts and not column.known.size:
        return (Naming(index, min(column.texts)), 1.0) if 1 < len(column.texts) <= MAX_DEVICES else None
    values = np.unique(column.known)
    if column.dates or not 1 < values.size <= MAX_DEVICES:
        return None
    return (index, values[0]) if _comes_round(column.head == values[0]) else None


def _turns(
    table: Table, signal: int, suspects: dict[int, _Device]
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yields (column, which rows are its first device's, the signal) for blocks in which they take turns."""
    if not suspects:
        return
    keys = [key for key, _ in suspects.values()]
    for values, *labels in table.blocks([signal, *keys], lambda share: None, strict=False):
        present = np.isfinite(values)
        own_rows = {
            index: label[present] == value
            for (index, (_, value)), label in zip(suspects.items(), labels, strict=True)
        }
        regular = [index for index in suspects if _comes_round(own_rows[index])]
        if not regular:
            return
        for index in regular:
            yield index, own_rows[index], values[present]


def _comes_round(own_rows: np.ndarray) -> bool:
    rounds = np.diff(np.flatnonzero(own_rows[1:] & ~own_rows[:-1]))
    if rounds.size < MIN_TURNS:
        return False
    usual = np.median(rounds)
    return bool(usual <= MAX_ROWS_PER_ROUND and np.mean(np.abs(rounds - usual) <= 1) >= MIN_REGULAR_SHARE)


def _distances(own_rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sums, over the first samples of a device's turns, the distance from the row above and from its last."""
    rows = np.flatnonzero(own_rows)
    starts = np.flatnonzero(np.diff(rows) > 1) + 1
    first = values[rows[starts]]
    with np.errstate(over="ignore"):
        return np.abs([first - values[rows[starts] - 1], first - values[rows[starts - 1]]]).sum(axis=1)

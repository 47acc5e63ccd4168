"""A table whose columns are in memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..options import Progress
from ..recording import CHUNK_SAMPLES
from .table import HEAD_ROWS, Column, Naming, Table


class Array(NamedTuple):
    heading: str
    name: str
    values: np.ndarray
    unit: str = ""
    dates: bool = False


class ArrayTable(Table):
    def __init__(
        self, source: str, description: str, arrays: list[Array], notes: dict[str, str], topic: str = ""
    ) -> None:
        self.source, self.description, self.notes, self.topic = source, description, notes, topic
        self._values = [array.values for array in arrays]
        with np.errstate(invalid="ignore"):  # damage leaves signalling NaNs
            self.columns = [
                Column(heading, name, unit, values[:HEAD_ROWS].astype(float), dates)
                for heading, name, values, unit, dates in arrays
            ]

    def blocks(
        self, chosen: Sequence[int | Naming], progress: Progress, strict: bool = True
    ) -> Iterator[np.ndarray]:
        length = self._values[0].size
        for row in range(0, length, CHUNK_SAMPLES):
            block = np.zeros((len(chosen), min(CHUNK_SAMPLES, length - row)))
            for cells, index in zip(block, chosen, strict=True):
                if not isinstance(index, Naming):
                    with np.errstate(invalid="ignore"):
                        cells[:] = self._values[index][row : row + CHUNK_SAMPLES]
            yield block
            progress(row / length)

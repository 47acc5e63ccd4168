"""How well a model explains a recording."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .standards import PLENTY

Chunks = Iterable[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Validation:
    scores: dict[str, dict[str, float | None]]
    """Per output: `rmse` and `mae` of the free run (None where it blows up), and `prediction_rmse`."""
    t: np.ndarray
    measured: np.ndarray
    simulated: np.ndarray
    """This and `measured` have a column for each output that has a score."""
    span: float = math.inf
    """The seconds after which the run starts again from the filter's state."""


class Spaced:
    """Keeps evenly spaced rows of however many it is given, in bounded memory."""

    def __init__(self, width: int) -> None:
        self.rows, self.seen, self._stride = np.zeros((0, width)), 0, 1

    def add(self, rows: np.ndarray) -> None:
        self.rows = np.concatenate([self.rows, rows[-self.seen % self._stride :: self._stride]])
        self.seen += len(rows)
        while len(self.rows) > PLENTY:
            self.rows, self._stride = self.rows[::2], 2 * self._stride

"""The result of a validation, which says how well a model explains a recording."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

MAX_KEPT_ROWS = 4000
"""A validation keeps at most this many samples of each output, which are enough for a plot."""

Chunks = Iterable[tuple[np.ndarray, np.ndarray]]
"""A recording in pieces. Each is its stamps, and its values with the shape (stamps, signals)."""


@dataclass(frozen=True, eq=False)
class Validation:
    scores: dict[str, dict[str, float | None]]
    """For each output: `rmse` and `mae` of the free run (None where it blows up), and `prediction_rmse`."""
    t: np.ndarray
    """The stamps of evenly spaced samples of each output."""
    measured: np.ndarray
    """The samples in those rows, with a column for each output that has a score."""
    simulated: np.ndarray
    """The model's values for the same."""
    span: float = math.inf
    """The seconds after which the run starts again from the filter's state."""


class Spaced:
    """Keeps evenly spaced rows of however many it is given, in bounded memory."""

    rows: np.ndarray
    """The rows that are kept, with the shape (rows, width)."""
    seen: int
    """The number of rows that it has been given."""

    def __init__(self, width: int) -> None:
        self.rows = np.zeros((0, width))
        self.seen = 0
        self._stride = 1

    def add(self, rows: np.ndarray) -> None:
        first = -self.seen % self._stride
        self.rows = np.concatenate([self.rows, rows[first :: self._stride]])
        self.seen += len(rows)
        while len(self.rows) > MAX_KEPT_ROWS:
            self.rows = self.rows[::2]
            self._stride *= 2


class SpacedByOutput:
    """Keeps evenly spaced samples of each output, so that a fast one does not crowd out a slow one."""

    seen: int
    """The number of rows that it has been given."""

    def __init__(self, outputs: int) -> None:
        self._kept = [Spaced(2 + 2 * outputs) for _ in range(outputs)]
        self.seen = 0

    def add(self, rows: np.ndarray, given: np.ndarray) -> None:
        """Takes rows of (t, measured, simulated), and whether each output has a sample in each."""
        numbered = np.column_stack([self.seen + np.arange(len(rows)), rows])
        for kept, is_own in zip(self._kept, given.T, strict=True):
            kept.add(numbered[is_own])
        self.seen += len(rows) if given.any() else 0

    @property
    def rows(self) -> np.ndarray:
        """Those that were kept for any output, in their order."""
        numbered = np.concatenate([kept.rows for kept in self._kept])
        return numbered[np.unique(numbered[:, 0], return_index=True)[1], 1:]

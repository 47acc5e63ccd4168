"""Gathers a robot's samples into rows of time, positions, speeds and efforts."""

import math
from collections import Counter

import numpy as np

from ..standards import PLENTY
from .timeline import LATEST_STAMP


class JointRows:
    """A row closes once each position and effort has a new value, so joints may come in separate messages.

    A speed that has none is NaN.
    """

    def __init__(self, joints: int, gap: float, counts: Counter[str]) -> None:
        self._speeds, self._gap, self._counts = slice(1 + joints, 1 + 2 * joints), gap, counts
        self._needed = frozenset([*range(joints), *range(2 * joints, 3 * joints)])
        self._width, self._unknown = 1 + 3 * joints, [math.nan] * joints
        self.clear()

    def clear(self) -> None:
        self.latest = -math.inf
        """The time of the newest row."""
        self.heard = [-math.inf] * (self._width - 1)
        """That of each signal's newest sample."""
        self._row, self._lacking = [-math.inf] + [math.nan] * (self._width - 1), set(self._needed)
        self._rows: list[list[float]] = []

    def push(self, signal: int, t: float, value: float) -> bool:
        """Returns False, and takes nothing, where time has jumped back."""
        if not (abs(t) < LATEST_STAMP and abs(value) < LATEST_STAMP):
            self._counts["not_finite"] += signal in self._needed or not math.isnan(value)
            return True
        if t != self._row[0]:
            self._close()
        if t <= self.heard[signal]:
            back = t < self.heard[signal] - self._gap
            self._counts["out_of_order"] += not back
            return not back
        self._row[0], self._row[1 + signal], self.heard[signal] = t, value, t
        self._lacking.discard(signal)
        return True

    def whole(self, t: np.ndarray, values: np.ndarray) -> bool:
        """Whether these samples are rows as they stand. If so, they count as taken."""
        plain, speeds = np.abs(values) < LATEST_STAMP, slice(len(self._unknown), 2 * len(self._unknown))
        plain[:, speeds] |= np.isnan(values[:, speeds])
        rising = np.diff(t, prepend=max(self.heard), append=LATEST_STAMP) > 0
        if self._rows or not (len(t) and plain.all() and rising.all()):
            return False
        self.latest, self.heard, self._lacking = t[-1], [t[-1]] * len(self.heard), set(self._needed)
        return True

    def take(self) -> list[list[float]]:
        self._close()
        rows, self._rows = self._rows, []
        return rows

    def _close(self) -> None:
        if self._lacking or self._row[0] <= self.latest:
            return
        if len(self._rows) < 25 * PLENTY:
            self._rows.append(self._row.copy())
        else:
            self._counts["overflow"] += 1
        self.latest, self._row[self._speeds], self._lacking = self._row[0], self._unknown, set(self._needed)

"""A robot's state, which is measured: its positions, and its speeds or else differences of the positions."""

import math

import numpy as np

from ..standards import FEW, MANY

_THIRD_DIFFERENCE = 0.6745 * math.sqrt(20)
"""The median size of one, in σ of white noise. It holds little of the motion."""


class Motion:
    def __init__(self, joints: int) -> None:
        self._n, self.noise = joints, np.zeros(3 * joints)
        self.trusted = [True] * joints
        """Per joint, whether the driver's speed counts."""
        self.restart()

    def restart(self) -> None:
        self.rows = np.zeros((0, 1 + 3 * self._n))
        """The latest ones."""
        self.newest: list[float] = []

    def add(self, rows: np.ndarray) -> np.ndarray:
        """Returns the rows with a speed for each joint."""
        n, rows = self._n, np.concatenate([self.rows, rows])
        new = rows[len(self.rows) :]
        if (lacking := ~(np.abs(new[:, 1 + n : 1 + 2 * n]) * self.trusted > 0)).any():
            moves = (new - rows[np.maximum(np.arange(len(self.rows), len(rows)) - 2, 0)])[:, : 1 + n]
            np.copyto(new[:, 1 + n : 1 + 2 * n], moves[:, 1:] / np.maximum(moves[:, :1], 1e-9), where=lacking)
        self.rows, self.newest = rows[-MANY:], rows[-1].tolist()
        return new

    def state(self, row: list[float], ahead: float) -> list[float]:
        """That many seconds after a row which may not have been added yet."""
        n = self._n
        speeds = zip(row[1 + n : 1 + 2 * n], self.newest[1 + n :] or [0.0] * n, self.trusted, strict=False)
        v = [own if trusted and abs(own) > 0 else earlier for own, earlier, trusted in speeds]
        return [q + ahead * speed for q, speed in zip(row[1:], v, strict=False)] + v

    def measure_noise(self) -> None:
        if len(self.rows) > FEW:
            self.noise = np.median(np.abs(np.diff(self.rows[:, 1:], 3, 0)), 0) / _THIRD_DIFFERENCE

"""A robot's state, which is measured: its positions, and its speeds or else differences of the positions."""

import math

import numpy as np

KEPT_ROWS = 40
"""The noise is measured on this many of the latest rows."""
MIN_NOISE_ROWS = 8
"""The noise is measured once there are more rows than this."""
DIFFERENCE_ROWS = 2
"""A speed that the driver does not give is the mean over this many steps."""
_MIN_DIFFERENCE_SECONDS = 1e-9
"""Keeps the divisor above 0 for the first row, which has no row before it."""
_MEDIAN_THIRD_DIFFERENCE_SIGMAS = 0.6745 * math.sqrt(20)
"""The median size of the third difference of white noise. Little of the motion is left in it."""


class Motion:
    """Keeps the latest rows. A row is a stamp, the positions, the speeds and the efforts."""

    rows: np.ndarray
    """The latest rows, with the shape (rows, 1 + 3·joints)."""
    newest: list[float]
    """The last of them, or an empty list."""
    noise: np.ndarray
    """The σ of each position, speed and effort."""
    trusted: list[bool]
    """For each joint, whether the driver's speed counts."""

    def __init__(self, joints: int) -> None:
        self._joints = joints
        self._speeds = slice(1 + joints, 1 + 2 * joints)
        self.noise = np.zeros(3 * joints)
        self.trusted = [True] * joints
        self.restart()

    def restart(self) -> None:
        """Forgets the rows."""
        self.rows = np.zeros((0, 1 + 3 * self._joints))
        self.newest = []

    def add(self, rows: np.ndarray) -> np.ndarray:
        """Takes new rows, and returns a copy in which each speed that is NaN, 0 or untrusted is filled in."""
        history = np.concatenate([self.rows, rows])
        new = history[len(self.rows) :]
        lacking = ~((np.abs(new[:, self._speeds]) > 0) & self.trusted)
        if lacking.any():
            earlier = np.maximum(np.arange(len(self.rows), len(history)) - DIFFERENCE_ROWS, 0)
            change = new - history[earlier]
            seconds = np.maximum(change[:, :1], _MIN_DIFFERENCE_SECONDS)
            np.copyto(new[:, self._speeds], change[:, 1 : 1 + self._joints] / seconds, where=lacking)
        self.rows = history[-KEPT_ROWS:]
        self.newest = history[-1].tolist()
        return new

    def state(self, row: list[float], ahead: float) -> list[float]:
        """Returns the positions and the speeds, `ahead` seconds after a row that need not have been added."""
        last_speeds = self.newest[self._speeds] or [0.0] * self._joints
        choices = zip(row[self._speeds], last_speeds, self.trusted, strict=False)
        speeds = [own if trusted and abs(own) > 0 else last for own, last, trusted in choices]
        positions = [q + ahead * speed for q, speed in zip(row[1:], speeds, strict=False)]
        return positions + speeds

    def measure_noise(self) -> None:
        """Sets `noise` from the third differences of the latest rows."""
        if len(self.rows) > MIN_NOISE_ROWS:
            differences = np.diff(self.rows[:, 1:], n=3, axis=0)
            sizes = np.abs(np.nan_to_num(differences))  # an effort may be missing
            self.noise = np.median(sizes, axis=0) / _MEDIAN_THIRD_DIFFERENCE_SIGMAS

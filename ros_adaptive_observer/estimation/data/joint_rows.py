"""Gathers a robot's samples into rows of time, positions, speeds and efforts."""

import math
from collections import Counter

import numpy as np

from .timeline import LATEST_STAMP

LARGEST_JOINT_VALUE = 1e11
"""A position, a speed or an effort of this size is a driver's way to say "invalid"."""
MAX_WAITING_ROWS = 100_000
"""Rows beyond this many are dropped until the waiting ones have been taken."""
UNHEARD_AFTER_SAMPLES = 40
"""A signal with no sample is reported once this many samples have come that the open row did not lack."""


class JointRows:
    """A row closes once each position and effort has a new value, so joints may come in separate messages.

    It does not wait for an effort that has stopped, or has never come.

    The signals are numbered as all positions, all speeds, and then all efforts. A row is its stamp and then
    the signals, with NaN for a speed or an effort that has no new value.
    """

    latest: float
    """The stamp of the newest row."""
    heard: list[float]
    """The stamp of each signal's newest sample."""

    def __init__(self, joints: int, gap: float, patience: float, counts: Counter[str]) -> None:
        """A sample that is more than `gap` seconds older than its signal's newest is a jump back in time.

        An effort has stopped once it has had no sample for `patience` seconds.
        """
        self._patience = patience
        self._joints = joints
        self._gap = gap
        self._counts = counts
        self._needed = frozenset([*range(joints), *range(2 * joints, 3 * joints)])
        self._speeds_and_efforts = slice(1 + joints, None)
        self._no_values = [math.nan] * (2 * joints)
        self.clear()

    def clear(self) -> None:
        """Forgets all samples and their stamps."""
        signals = 3 * self._joints
        self.latest = -math.inf
        self.heard = [-math.inf] * signals
        self._row = [-math.inf] + [math.nan] * signals
        self._lacking = set(self._needed)
        self._rows: list[list[float]] = []
        self._surplus_samples = 0

    def push(self, signal: int, t: float, value: float) -> bool:
        """Stores one sample. Returns False, and stores nothing, where time has jumped back."""
        if not (abs(t) < LATEST_STAMP and abs(value) < LARGEST_JOINT_VALUE):
            if self._is_measured(signal) or not math.isnan(value):  # NaN stands for what a driver lacks
                self._counts["not_finite"] += 1
            return True
        if t != self._row[0]:
            self._close()
        if t <= self.heard[signal]:
            if t < self.heard[signal] - self._gap:
                return False
            self._counts["out_of_order"] += 1
            return True
        self._row[0] = t
        self._row[1 + signal] = value
        self.heard[signal] = t
        if signal in self._lacking:
            self._lacking.remove(signal)
        else:
            self._surplus_samples += 1
        return True

    def whole(self, t: np.ndarray, values: np.ndarray) -> bool:
        """Tells whether `values`, of shape (stamps, signals), are valid rows. If so, they count as taken."""
        speeds = slice(self._joints, 2 * self._joints)
        valid = np.abs(values) < LARGEST_JOINT_VALUE
        valid[:, speeds] |= np.isnan(values[:, speeds])
        absent = np.isnan(values).all(axis=0) & [not self._is_measured(k) for k in range(len(self.heard))]
        valid[:, absent] = True
        rising = np.diff(t, prepend=max(self.heard), append=LATEST_STAMP) > 0
        if self._rows or not (len(t) and valid.all() and rising.all()):
            return False
        self.latest = t[-1]
        self.heard = np.where(absent, self.heard, t[-1]).tolist()
        self._lacking = set(self._needed)
        return True

    def unheard(self) -> list[int]:
        """Returns the positions that have had no sample, although other signals have had several."""
        if self._surplus_samples <= UNHEARD_AFTER_SAMPLES:
            return []
        return [signal for signal in range(self._joints) if self.heard[signal] == -math.inf]

    def take(self) -> list[list[float]]:
        """Removes the complete rows, and returns them."""
        self._close()
        rows = self._rows
        self._rows = []
        return rows

    def _is_measured(self, signal: int) -> bool:
        """Tells whether it is a position, or an effort that has had a sample."""
        return signal < self._joints or (signal in self._needed and self.heard[signal] > -math.inf)

    def _is_awaited(self, signal: int) -> bool:
        return signal < self._joints or self._row[0] - self.heard[signal] <= self._patience

    def _close(self) -> None:
        """Ends the open row, if it is complete and later than the last."""
        if self._row[0] <= self.latest or any(map(self._is_awaited, self._lacking)):
            return
        if len(self._rows) < MAX_WAITING_ROWS:
            self._rows.append(self._row.copy())
        else:
            self._counts["overflow"] += 1
        self.latest = self._row[0]
        self._row[self._speeds_and_efforts] = self._no_values
        self._lacking = set(self._needed)

"""Decides when a contact begins and when it ends."""

import numpy as np

RELEASE_SHARE = 1 / 2
"""A contact lasts while it stays above this share of its limit, so that one near the limit cannot flicker."""
MAX_KEPT_CONTACTS = 10_000
"""The times of only this many of the latest contacts are kept."""


class Contacts:
    """A contact begins when the test ratio passes 1, and ends once it has been absent for `hold` seconds.

    The test ratio is the external effort over its limit, on the joint where that is largest.
    """

    touching: bool
    spans: list[list[float]]
    """The first and the last time at which each of the latest contacts was felt."""
    count: int
    """The number of contacts so far."""

    def __init__(self, hold: float) -> None:
        self._hold = hold
        self.touching = False
        self.spans = []
        self.count = 0

    def follow(self, t: np.ndarray, test_ratios: np.ndarray) -> np.ndarray:
        """Tells for each window whether the arm is touched, given its test ratio."""
        touched = np.zeros(len(t), bool)
        for k, (now, ratio) in enumerate(zip(t.tolist(), test_ratios.tolist(), strict=True)):
            if self.touching and now - self.spans[-1][1] > self._hold:
                self.touching = False
            if self.touching and ratio > RELEASE_SHARE:
                self.spans[-1][1] = now
            elif ratio > 1:
                self._begin(now)
            touched[k] = self.touching
        return touched

    def _begin(self, now: float) -> None:
        self.touching = True
        self.spans = [*self.spans[1 - MAX_KEPT_CONTACTS :], [now, now]]
        self.count += 1

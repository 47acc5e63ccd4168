"""When contacts begin and end."""

import numpy as np

_RELEASE = 1 / 2
"""Of the limit. A contact lasts while it stays above this, so that one near the limit does not flicker."""
MAX_KEPT = 10_000


class Contacts:
    """One ends once it has been absent for `hold` seconds."""

    def __init__(self, hold: float) -> None:
        self._hold, self.touching = hold, False
        self.spans: list[list[float]] = []
        self.count = 0

    def follow(self, t: np.ndarray, strain: np.ndarray) -> np.ndarray:
        """Per window, whether the arm is touched."""
        touched = np.zeros(len(t), bool)
        for k, (now, share) in enumerate(zip(t.tolist(), strain.tolist(), strict=True)):
            if self.touching and now - self.spans[-1][1] > self._hold:
                self.touching = False
            if share > (_RELEASE if self.touching else 1):
                if not self.touching:
                    self.spans, self.count = [*self.spans[1 - MAX_KEPT :], [now, now]], self.count + 1
                self.touching, self.spans[-1][1] = True, now
            touched[k] = self.touching
        return touched

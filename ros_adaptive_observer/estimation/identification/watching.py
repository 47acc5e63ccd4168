"""Shows a replay's rows to code that wants more than their sums."""

from collections.abc import Callable

import numpy as np

VALUES_PER_LOOK = 60_000
"""A watcher spreads its overhead over so many, and still takes less than a millisecond."""

Watcher = Callable[[np.ndarray], None]
"""Is given the head of the kernel's carry after each row, many rows at a time."""


class Watching:
    """Collects the heads from several calls of a kernel, each of at most `rows_per_call` rows."""

    def __init__(self, watcher: Watcher, head_size: int, rows_per_call: int) -> None:
        self._watcher = watcher
        self._heads = np.empty((max(VALUES_PER_LOOK // head_size, rows_per_call), head_size))
        self._filled = 0

    def room_for(self, rows: int) -> np.ndarray:
        """Returns an array that the kernel must fill."""
        if self._filled + rows > len(self._heads):
            self.hand_over()
        self._filled += rows
        return self._heads[self._filled - rows : self._filled]

    def hand_over(self) -> None:
        """Shows the watcher the heads that it has not seen."""
        if self._filled:
            self._watcher(self._heads[: self._filled])
        self._filled = 0

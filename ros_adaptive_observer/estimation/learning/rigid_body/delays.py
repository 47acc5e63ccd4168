"""Pairs each row's motion with the efforts of the same moment, where those come with a declared `delay`."""

import math

import numpy as np


class EffortDelays:
    """A row is a stamp, the positions, the speeds and the efforts. It waits until its efforts have come."""

    def __init__(self, delays: list[float]) -> None:
        """`delays` has the seconds by which each joint's effort was measured before its stamp."""
        self._delays = {k - len(delays): delay for k, delay in enumerate(delays) if delay}
        self._width = 1 + 3 * len(delays)
        self.wait = max(0.0, *delays)
        """The seconds for which a row waits."""
        self._lead = -min(0.0, *delays)
        self.restart()

    def restart(self) -> None:
        self._kept = np.zeros((0, self._width))
        self._done = -math.inf

    def aligned(self, rows: np.ndarray) -> np.ndarray:
        """Takes new rows with no silence between, and returns those that are ready."""
        if not (self._delays and len(rows)):
            return rows
        history = np.concatenate([self._kept, rows])
        t = history[:, 0]
        ready = history[(t > self._done) & (t <= t[-1] - self.wait)]
        for column, delay in self._delays.items():
            ready[:, column] = np.interp(ready[:, 0] + delay, t, history[:, column], left=np.nan)
        self._done = t[-1] - self.wait
        first_needed = max(np.searchsorted(t, self._done - self._lead) - 1, 0)
        self._kept = history[first_needed:]
        return ready

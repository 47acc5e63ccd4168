"""Tracks the offset between a foreign clock and the clock of arrival.

lag = arrival − stamp is the offset plus a latency that is never negative, so the offset is the lower
envelope of the lag. Each block of messages gives one point of it: its second-lowest lag, which one
stray stamp cannot set. The drift is the median slope between points, and the offset in use is steered
towards the line under the newest ones, so that stamps keep their spacing.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median

BLOCK_SECONDS = 0.5
BLOCK_MESSAGES = 5
STEP = 0.25
"""An error of more seconds than this is removed at once, and a smaller one gradually."""
STEERING_BLOCKS = 8
DRAINING = 0.02
"""A lag that falls by more seconds than this from one look to the next belongs to a backlog."""


class Offset:
    def __init__(self, stamp: float, lag: float) -> None:
        self.drift = 0.0
        """Seconds of offset gained per second of stamps."""
        self._points: deque[tuple[float, float]] = deque(maxlen=32)
        self._opened, self._count, self._last_excess = stamp + lag, 0, 0.0
        self._correction, self._span = 0.0, 1.0
        self.move(stamp, lag)

    def at(self, stamp: float) -> float:
        elapsed = stamp - self._anchor
        return (
            self._value + self.drift * elapsed + self._correction * max(0.0, min(elapsed / self._span, 1.0))
        )

    def move(self, stamp: float, lag: float) -> None:
        """Starts again from `lag`, and keeps what is known of the drift."""
        self._anchor, self._value, self._correction = stamp, lag, 0.0
        self._lowest = self._second = (math.inf, stamp, lag)

    def observe(self, stamp: float, lag: float, excess: float) -> None:
        """Takes a message whose lag is `excess` above the offset."""
        if excess < self._lowest[0]:
            self._lowest, self._second = (excess, stamp, lag), self._lowest
        elif excess < self._second[0]:
            self._second = (excess, stamp, lag)
        self._count += 1
        if self._count >= BLOCK_MESSAGES and abs(stamp + lag - self._opened) >= BLOCK_SECONDS:
            self._close_block(stamp)
            self._opened, self._count = stamp + lag, 0

    def _close_block(self, stamp: float) -> None:
        excess, *point = self._second
        draining = STEP < excess < self._last_excess - DRAINING
        self._last_excess = excess
        value, span = self.at(stamp), stamp - self._anchor
        self._lowest = self._second = (math.inf, stamp, value)
        if draining or excess == math.inf:
            return
        self._points.append((point[0], point[1]))
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self._points) if b[0] > a[0]]
        if len(slopes) >= 3:
            self.drift = max(median(slopes), -0.999)
        target = min(lag + self.drift * (stamp - then) for then, lag in list(self._points)[-4:])
        if abs(target - value) > STEP:
            self.move(stamp, target)
        else:
            self.move(stamp, value)
            self._correction, self._span = target - value, STEERING_BLOCKS * max(span, BLOCK_SECONDS)

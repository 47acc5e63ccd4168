"""Tells whether stamps run at another rate than their arrivals, as those of a slow simulator do.

The lag, arrival − stamp, then keeps moving one way. A stall or a clock that is set moves it only once.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from .offset import BLOCK_MESSAGES, BLOCK_SECONDS

MAX_RATE_ERROR = 0.006
"""No crystal is this far off. Stamps that are may be a simulator's, whose plant keeps to their time."""
LAG_JITTER = 0.01
"""Seconds by which the lowest lag of a block may move with the load on the network."""
INTERVALS = 3
"""The lag must move the same way over this many intervals in a row."""
INTERVAL_BLOCKS = (16, 8, 4, 2, 1)
"""The lengths of an interval that are tried. Long ones show a small error, and short ones show one soon."""
RESTART_SECONDS = 0.5
"""Stamps that go back by more than this have started again."""


class _Message(NamedTuple):
    arrival: float
    lag: float


class StampRate:
    def __init__(self) -> None:
        self.other_rate: float | None = None
        """Seconds of stamps per second of arrival, where that is clearly not 1."""
        self._promptest: deque[_Message] = deque(maxlen=INTERVALS * max(INTERVAL_BLOCKS) + 1)
        """Of each block, the message with the lowest lag."""
        self._block: list[_Message] = []
        self._stamp = 0.0

    def add(self, stamp: float, arrival: float) -> None:
        if stamp < self._stamp - RESTART_SECONDS:
            self._promptest.clear()
            self._block.clear()
        self._stamp = stamp
        self._block.append(_Message(arrival, arrival - stamp))
        if len(self._block) >= BLOCK_MESSAGES and abs(arrival - self._block[0].arrival) >= BLOCK_SECONDS:
            self._promptest.append(min(self._block, key=lambda message: message.lag))
            self._block.clear()
            if len(self._promptest) > INTERVALS:
                self.other_rate = _other_rate(list(self._promptest))


def _other_rate(messages: list[_Message]) -> float | None:
    for blocks in INTERVAL_BLOCKS:
        ends = messages[-1 - INTERVALS * blocks :: blocks]
        if len(messages) <= INTERVALS * blocks or ends[-1].arrival <= ends[0].arrival:
            continue
        slow = all(_moved(after.lag - before.lag, before, after) for before, after in pairwise(ends))
        fast = all(_moved(before.lag - after.lag, before, after) for before, after in pairwise(ends))
        lowest_lag_before = min(message.lag for message in messages[: -INTERVALS * blocks])
        backlog_drains = ends[1].lag > lowest_lag_before
        if slow or (fast and not backlog_drains):
            return 1 - (ends[-1].lag - ends[0].lag) / (ends[-1].arrival - ends[0].arrival)
    return None


def _moved(seconds: float, before: _Message, after: _Message) -> bool:
    return seconds > MAX_RATE_ERROR * (after.arrival - before.arrival) + LAG_JITTER

"""Tells a node that cannot keep up with its messages from one that has stalled once.

Times are steady seconds.
"""

import math

CATCH_UP_SECONDS = 2.0
"""A node that is behind with its messages gets this long to take them all."""
RECOVERY_SECONDS = 3.0
"""A node has recovered once it has not been behind for this long."""


class Overload:
    def __init__(self) -> None:
        self.must_skip = False
        """Whether the node is to skip the messages that it has no time for, and to pause learning."""
        self._behind_since = math.inf
        self._last_behind = -math.inf

    def fell_behind(self, now: float) -> None:
        """Notes that the time for taking messages has run out, and some still wait."""
        self._behind_since = min(self._behind_since, now)
        self._last_behind = now
        if now - self._behind_since > CATCH_UP_SECONDS:
            self.must_skip = True

    def caught_up(self, now: float) -> None:
        """Notes that every message has been taken."""
        self._behind_since = math.inf
        if now - self._last_behind > RECOVERY_SECONDS:
            self.must_skip = False

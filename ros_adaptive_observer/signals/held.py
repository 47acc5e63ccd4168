"""A command that its driver sends again while it holds, under its first stamp, as `joy` does."""

import math

from .clock import JUMP


class HeldCommand:
    """A repeat says that the value still holds as it arrives, so it keeps `timeout` from firing."""

    def __init__(self) -> None:
        self._stamp, self._until = math.nan, -math.inf
        self._content: object = None

    def repeats(self, stamp: float | None, content: object) -> bool:
        same = stamp == self._stamp and content == self._content
        self._stamp, self._content = stamp or math.nan, content
        return same

    def renewed(self, t: float) -> float:
        self._until = t
        return t

    def changed(self, t: float) -> float:
        """A new value may be stamped before the last repeat came, and must still follow it."""
        until, self._until = self._until, -math.inf
        return until + 1e-6 if t <= until < t + JUMP else t

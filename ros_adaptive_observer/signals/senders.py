"""Tells whether one signal comes from several publishers, by what the middleware says of each message.

Late or missing messages are no evidence: one publisher that stalls gives those too.
"""

import math
from collections import deque

MEMORY = 10.0
"""Seconds for which a change of sender is remembered."""
_TURNS = 4
"""Changes of sender that a restart, or a hand-over and back, does not explain."""
_UNEVEN, _MOSTLY = 0.7, 0.5


class Senders:
    def __init__(self) -> None:
        self.shared = False
        """Whether the topic also has messages without this signal, as from a publisher of other joints."""
        self._last: tuple[bytes | None, int | None, float] = (None, None, math.nan)
        self._step, self._uneven = math.nan, 0.0
        self._turns: deque[tuple[float, bytes | None]] = deque(maxlen=2 * _TURNS)

    def add(self, sender: bytes | None, number: int | None, sent: float, now: float) -> None:
        """`sender` names the publisher, and `number` counts that one's messages."""
        (last_sender, last_number, last_sent), self._last = self._last, (sender, number, sent)
        if sender:
            turned = last_sender not in (None, sender)
        elif number is not None:  # two readers may give messages out of order, but then `sent` falls too
            turned = number <= (last_number or 0) and sent > last_sent
        else:
            turned = self._interleaved(sent - last_sent) and not self.shared
        if turned:
            self._turns.append((now, sender))

    def rivals(self, now: float) -> set[bytes | None]:
        """Those that have lately taken turns, if any have. None stands for any that are not named."""
        recent = [sender for then, sender in self._turns if now - then < MEMORY]
        return set(recent) if len(recent) >= _TURNS else set()

    def _interleaved(self, step: float) -> bool:
        """Humble gives only the times of sending. Those of one driver are even, and those of two are not."""
        uneven = min(step, self._step) < _UNEVEN * max(step, self._step)
        self._step, self._uneven = step, self._uneven + 0.02 * (uneven - self._uneven)
        return self._uneven > _MOSTLY

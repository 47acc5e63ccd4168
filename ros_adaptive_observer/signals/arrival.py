"""When a message arrived, where the middleware does not say.

Cyclone DDS gives the moment of taking as the time of reception, or none. All that is known then is that the
message came after its queue was last seen empty, and before it was taken. The time of sending places it
between those two, once the offset of the sender's clock is allowed for.
"""

from collections import deque

_KEPT = 32


class Arrivals:
    def __init__(self) -> None:
        self._bounds: deque[tuple[float, float]] = deque(maxlen=_KEPT)
        self.uncertain = False
        """Whether the sender's clock is not this one, so that only looking often can date its messages."""

    def time(self, sent: float, empty: float, taken: float) -> float:
        """`sent` is on the sender's clock, or 0; the other two are on this one."""
        empty = min(empty, taken)
        if not sent:
            self.uncertain = True
            return (empty + taken) / 2
        self._bounds.append((empty - sent, taken - sent))
        # No message is taken before it is sent, but a few may be held up on their way.
        most = min(high for _, high in self._bounds)
        least = min(sorted(low for low, _ in self._bounds)[(len(self._bounds) - 1) * 3 // 4], most)
        self.uncertain = not least <= 0 <= most
        return min(max(sent + self.uncertain * (least + most) / 2, empty), taken)

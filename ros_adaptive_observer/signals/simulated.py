"""Tells the simulated time of a moment between two ticks of /clock.

Gazebo ticks ten times a second by default. A message with no stamp, dated at the last tick, would be up to
0.1 s early, and the parameters would take up that error.
"""

from collections import deque

_TICKS = 16


class SimulatedClock:
    def __init__(self) -> None:
        self._ticks: deque[tuple[float, float]] = deque(maxlen=_TICKS)

    def tick(self, wall: float, simulated: float) -> bool:
        """Takes a tick, and when it came. Returns whether simulated time has gone back."""
        back = bool(self._ticks) and simulated < self._ticks[-1][1]
        if back:
            self._ticks.clear()
        self._ticks.append((wall, simulated))
        return back

    def at(self, wall: float, otherwise: float) -> float:
        """Follows the recent speed, but runs at most one tick ahead: the simulator may have paused."""
        if len(self._ticks) < 2:
            return otherwise
        (first_wall, first), (last_wall, last) = self._ticks[0], self._ticks[-1]
        speed = (last - first) / max(last_wall - first_wall, 1e-9)
        return max(0.0, last + min(speed * (wall - last_wall), (last - first) / (len(self._ticks) - 1)))

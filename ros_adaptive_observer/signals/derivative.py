"""The rate of change of a field, for a driver that gives a wheel's angle and not its speed."""

import math

from ..model.spec import ANGLE, Wired

MAX_STEP_RATIO = 10.0
"""After a silence of this many times the last step, an angle may have made whole turns unseen."""


class Derivative:
    """Takes one signal's samples, and gives its mean rate between each two."""

    def __init__(self, signal: Wired) -> None:
        self._offset = signal.offset
        self._turn = 2 * math.pi * abs(signal.scale) if signal.derivative == ANGLE else None
        self._t = math.nan
        self._value = math.nan
        self._step = math.inf

    def since_the_last(self, t: float, value: float) -> tuple[float, float] | None:
        """Returns the seconds since the last sample, and the rate in that time; None where there is none."""
        if t == self._t or math.isnan(value):
            return None
        step = t - self._t
        change = value - self._value
        is_known = step > 0 and not (self._turn and step > MAX_STEP_RATIO * self._step)
        self._t = t
        self._value = value
        self._step = step if step > 0 else math.inf
        if not is_known:
            return None
        if self._turn:
            change = math.remainder(change, self._turn)
        return step, change / step + self._offset

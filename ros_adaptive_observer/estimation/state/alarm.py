"""Says when the filter's trouble is new, so that θ̂ is in doubt before the learner has seen the data.

The filter's strain is its largest boost, as a multiple of the usual process noise. A rough model
strains it now and then, so each alarm that the learner finds to be false raises the limit.
"""

import numpy as np

from ..results import ParameterEstimate
from .surprises import LEAN_BOOST_FACTOR

FIRST_LIMIT_RISES = 5
"""At first, this many rises of the boost in a row raise the alarm. White innovations do not cause them."""
FIRST_STRAIN_LIMIT = float(LEAN_BOOST_FACTOR**FIRST_LIMIT_RISES)
FALSE_ALARM_MARGIN_RATIO = 25.0
"""After a false alarm, the limit is this many times its peak strain, which is five times in σ."""


class Alarm:
    """Holds the limit on the strain, and the peak of the alarm that the learner has yet to judge."""

    def __init__(self) -> None:
        self.limit = FIRST_STRAIN_LIMIT
        self._peak = 0.0
        self._last_change: tuple[float, ...] = ()
        self._disturbances = 0

    def first(self, strain: np.ndarray, learned: ParameterEstimate) -> int:
        """The first row that raises it; else the number of rows."""
        peak = float(strain.max(initial=0))
        if peak <= self.limit:
            return len(strain)
        if self._peak or learned.any_settled:
            self._peak = max(self._peak, peak)
        return int((strain > self.limit).argmax())

    def judge(self, learned: ParameterEstimate, disturbances: int) -> None:
        """After each event. An alarm was right if a change or a disturbance came of it."""
        if not learned.any_settled:
            return
        if learned.changes[-1:] != self._last_change:
            self.limit = FIRST_STRAIN_LIMIT
        elif disturbances == self._disturbances:
            self.limit = max(self.limit, FALSE_ALARM_MARGIN_RATIO * self._peak)
        self._peak = 0.0
        self._last_change = learned.changes[-1:]
        self._disturbances = disturbances

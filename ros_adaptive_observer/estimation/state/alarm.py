"""Says when the filter's trouble is new, so that θ̂ is in doubt before the learner has seen the data.

The filter's strain is the process noise that it has had to add, as a multiple of the usual. A rough model
strains it now and then, so each alarm that the learner finds to be false raises the limit.
"""

import numpy as np

from ..results import CONVERGED, ParameterEstimate
from ..standards import HANDFUL, MARKED, WILD


class Alarm:
    """At first the limit is a handful of the boost's rises in a row, which white innovations do not cause."""

    def __init__(self) -> None:
        self._limit, self._peak, self._changes, self._disturbances = (
            float(MARKED**HANDFUL),
            0.0,
            tuple[float, ...](),
            0,
        )

    def first(self, strain: np.ndarray, learned: ParameterEstimate) -> int:
        """The first row that raises it; else the number of rows."""
        if not len(strain) or (peak := float(strain.max())) <= self._limit:
            return len(strain)
        if self._peak or CONVERGED in learned.status:
            self._peak = max(self._peak, peak)
        return int((strain > self._limit).argmax())

    def judge(self, learned: ParameterEstimate, disturbances: int) -> None:
        """After each event. An alarm was right if a change or a disturbance came of it."""
        if CONVERGED in learned.status:
            if learned.changes[-1:] != self._changes:
                self._limit = float(MARKED**HANDFUL)
            elif disturbances == self._disturbances:
                self._limit = max(self._limit, WILD**2 * self._peak)
            self._peak, self._changes, self._disturbances = 0.0, learned.changes[-1:], disturbances

"""Finds a robot's speeds and efforts whose sign is misread.

Dry friction also gives an effort two bands of values. So the bands only say why a signal is not explained.
"""

from collections.abc import Iterable

import numpy as np

from ...model.robot.spec import RobotModel
from ..scores import Spaced
from ..screening.bands import upper_band
from ..screening.faults import Cause, Fault

NEAR_ZERO_SHARE = 1 / 2
"""A signal that changes its sign comes within this share of its largest positive value of 0."""


class Encodings:
    """Keeps evenly spaced samples of each signal."""

    def __init__(self, model: RobotModel) -> None:
        self._signals = model.signals
        self._samples = Spaced(len(self._signals))

    def add(self, samples: np.ndarray) -> None:
        """`samples` has the shape (rows, signals), with NaN for a speed that is not given."""
        self._samples.add(samples)

    def faults(self, unexplained: Iterable[str]) -> list[Fault]:
        """Returns a fault for each of those signals that has the two bands."""
        faults = []
        for name in unexplained:
            place = list(self._signals).index(name)
            signal = self._signals[name]
            values = self._samples.rows[:, place]
            band = upper_band(signal, values[~np.isnan(values)])
            if band and band.lower_share < NEAR_ZERO_SHARE:
                is_effort = name.endswith("_effort")  # a false speed is taken from the positions instead
                faults.append(Fault(place, Cause.ENCODING, band.ends, spoils_the_fit=is_effort))
        return faults

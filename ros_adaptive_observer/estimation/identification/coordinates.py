"""Converts between the parameters θ and the coordinates z, which run from -1 to 1 over their ranges."""

from collections.abc import Sequence

import numpy as np

from ...model.model import Model

LOGARITHMIC_RANGE_RATIO = 4
"""A positive range whose ends differ by more than this factor is scaled in its logarithm."""


class Coordinates:
    """z covers all the parameters, or only the `free` ones. The rest then keep their values in `others`."""

    def __init__(
        self, model: Model, free: Sequence[int] | None = None, others: np.ndarray | None = None
    ) -> None:
        box = model.plant.parameters
        self.free = slice(None) if free is None else np.array(free, int)
        self._all = box.middle if others is None else others
        self._low = box.low[self.free]
        self._high = box.high[self.free]
        self._logarithmic = (self._low > 0) & (self._high > LOGARITHMIC_RANGE_RATIO * self._low)
        raw_low = self._raw(self._low)
        raw_high = self._raw(self._high)
        self._middle = (raw_low + raw_high) / 2
        self._half = (raw_high - raw_low) / 2

    def of(self, theta: np.ndarray) -> np.ndarray:
        """The z of the free parameters' values."""
        raw = self._raw(np.clip(theta, self._low, self._high))
        return np.clip((raw - self._middle) / self._half, -1, 1)

    def theta(self, z: np.ndarray) -> np.ndarray:
        """The free parameters' values. A z on a bound gives the end of the range exactly."""
        raw = self._middle + self._half * z
        inside = np.clip(np.exp(raw, raw, where=self._logarithmic), self._low, self._high)
        return np.where(z <= -1, self._low, np.where(z >= 1, self._high, inside))

    def slope(self, theta: np.ndarray) -> np.ndarray:
        """dθ/dz for each free parameter."""
        return np.where(self._logarithmic, theta, 1) * self._half

    def all_of(self, z: np.ndarray) -> np.ndarray:
        """The value of every parameter, free or not."""
        result = self._all.copy()
        result[self.free] = self.theta(z)
        return result

    def slopes_of_all(self, z: np.ndarray) -> np.ndarray:
        """dθ/dz for every parameter, with 0 for those that are not free."""
        result = np.zeros(len(self._all))
        result[self.free] = self.slope(self.theta(z))
        return result

    def _raw(self, theta: np.ndarray) -> np.ndarray:
        return np.log(theta, theta.astype(float), where=self._logarithmic)

"""z: the parameters, from -1 to 1 over their ranges. A wide positive range is taken in its logarithm."""

from collections.abc import Sequence

import numpy as np

from ....model.model import Model
from ...standards import MARKED


class Coordinates:
    """Of all the parameters; or of the `free` ones, with the rest as in `others`."""

    def __init__(
        self, model: Model, free: Sequence[int] | None = None, others: np.ndarray | None = None
    ) -> None:
        box = model.plant.parameters
        self.free = slice(None) if free is None else np.array(free, int)
        self._all = box.middle if others is None else others
        self._low, self._high = box.low[self.free], box.high[self.free]
        # Ends that differ markedly say that the order of magnitude is what is unknown.
        self._logarithmic = (self._low > 0) & (self._high > MARKED * self._low)
        low, high = self._raw(self._low), self._raw(self._high)
        self._middle, self._half = (low + high) / 2, (high - low) / 2

    def of(self, theta: np.ndarray) -> np.ndarray:
        return np.clip((self._raw(np.clip(theta, self._low, self._high)) - self._middle) / self._half, -1, 1)

    def theta(self, z: np.ndarray) -> np.ndarray:
        raw = self._middle + self._half * z
        inside = np.clip(np.exp(raw, raw, where=self._logarithmic), self._low, self._high)
        return np.where(z <= -1, self._low, np.where(z >= 1, self._high, inside))

    def slope(self, theta: np.ndarray) -> np.ndarray:
        """dθ/dz."""
        return np.where(self._logarithmic, theta, 1) * self._half

    def all_of(self, z: np.ndarray) -> np.ndarray:
        """Every parameter, free or not."""
        result = self._all.copy()
        result[self.free] = self.theta(z)
        return result

    def slopes_of_all(self, z: np.ndarray) -> np.ndarray:
        result = np.zeros(len(self._all))
        result[self.free] = self.slope(self.theta(z))
        return result

    def _raw(self, theta: np.ndarray) -> np.ndarray:
        return np.log(theta, theta.astype(float), where=self._logarithmic)

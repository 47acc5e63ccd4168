"""Converts between the parameters θ and the coordinates z, which run from -1 to 1 over their ranges."""

from typing import NamedTuple

import numpy as np

from ...model.model import Model

LOGARITHMIC_RANGE_RATIO = 4
"""A positive range whose ends differ by more than this factor is scaled in its logarithm."""


class FreeSizes(NamedTuple):
    """The parameters of a larger model that are fitted beside θ. Each array has an entry for each."""

    places: list[int]
    """Among all of that model's parameters."""
    low: np.ndarray
    high: np.ndarray


class Coordinates:
    """z covers the parameters of `model`, and then any `sizes`.

    The other parameters of a `larger` model keep the middles of their ranges.
    """

    def __init__(self, model: Model, larger: Model | None = None, sizes: FreeSizes | None = None) -> None:
        box = model.plant.parameters
        sizes = sizes or FreeSizes([], np.zeros(0), np.zeros(0))
        self.free = np.array([*range(len(box.low)), *sizes.places], int) if larger else slice(None)
        self._all = (larger or model).plant.parameters.middle
        self._low = np.append(box.low, sizes.low)
        self._high = np.append(box.high, sizes.high)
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
        theta = np.exp(raw, raw, where=self._logarithmic)
        np.copyto(theta, self._low, where=(z <= -1) | (theta < self._low))
        np.copyto(theta, self._high, where=(z >= 1) | (theta > self._high))
        return np.asarray(theta)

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

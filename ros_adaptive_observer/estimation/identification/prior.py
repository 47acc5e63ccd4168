"""What is known about z apart from the windows at hand."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.model import Model
from ..inference.quadratic import Quadratic, inverse
from .coordinates import Coordinates

MAX_DECLARED_WEIGHT = 100.0
"""The most that a declared prior weighs in a fit: a σ of a tenth of the half-range. That keeps the fit near
the declared values where the data cannot tell them apart. assessment.py tests and adds the whole prior."""


@dataclass(frozen=True, eq=False)
class Prior:
    centre: np.ndarray
    """The z of the first estimates."""
    declared: np.ndarray
    """1/σ² for each parameter that declares a `std`. The others have 0, and get a σ of one half-range."""
    marginalised: Quadratic
    """What was learned from windows that are no longer stored."""

    @staticmethod
    def of(model: Model) -> "Prior":
        coordinates = Coordinates(model)
        start = np.array([parameter.start for parameter in model.parameters.values()], float)
        std = np.array([parameter.std or np.inf for parameter in model.parameters.values()])
        std_of_z = std / coordinates.slope(start)
        return Prior(coordinates.of(start), 1 / std_of_z**2, Quadratic.zero(len(start)))

    @staticmethod
    def around(z: np.ndarray) -> "Prior":
        """A prior that knows no more than the ranges."""
        return Prior(z, np.zeros_like(z), Quadratic.zero(len(z)))

    @property
    def weights(self) -> np.ndarray:
        """Each parameter's 1/σ² in a fit."""
        return np.where(self.declared > 0, np.minimum(self.declared, MAX_DECLARED_WEIGHT), 1.0)

    @property
    def has_marginalised(self) -> bool:
        return bool(self.marginalised.information.any())

    def quadratic(self) -> Quadratic:
        return self._quadratic

    @cached_property
    def _quadratic(self) -> Quadratic:
        return Quadratic(np.diag(self.weights), self.weights * self.centre) + self.marginalised

    def without_declared(self) -> "Prior":
        return replace(self, declared=np.zeros(len(self.centre)))

    def without_marginalised(self) -> "Prior":
        return replace(self, marginalised=Quadratic.zero(len(self.centre)))

    def loosened(self, move: np.ndarray) -> "Prior":
        """The prior after z has moved by about `move`. What it knows of the other parameters is kept."""
        added_variance = (2 * move) ** 2
        information = self.marginalised.information
        kept = inverse(np.eye(len(move)) + information * added_variance)
        loosened = kept @ information
        marginalised = Quadratic((loosened + loosened.T) / 2, kept @ self.marginalised.target)
        return Prior(self.centre, self.declared / (1 + self.declared * added_variance), marginalised)

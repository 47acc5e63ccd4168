"""What is known about z apart from the windows at hand."""

from dataclasses import dataclass, replace

import numpy as np

from ....model.model import Model
from ..quadratic import Quadratic, inverse
from .coordinates import Coordinates

_MOST_WEIGHT_IN_A_FIT = 100.0
"""A σ of a tenth of the half-range. Where the data cannot tell two parameters apart, it keeps the fit near
the declared one, so that the assessment can add the whole prior by a linear step."""


@dataclass(frozen=True, eq=False)
class Prior:
    centre: np.ndarray
    declared: np.ndarray
    """1/σ² for the parameters that declare a `std`. The others have 0, and a σ of one half-range."""
    folded: Quadratic
    """What the windows said that are no longer stored."""

    @staticmethod
    def of(model: Model) -> "Prior":
        coordinates, parameters = Coordinates(model), model.parameters.values()
        start = np.array([parameter.start for parameter in parameters], float)
        std = np.array([parameter.std or np.inf for parameter in parameters]) / coordinates.slope(start)
        return Prior(coordinates.of(start), 1 / std**2, Quadratic.zero(len(start)))

    @staticmethod
    def around(z: np.ndarray) -> "Prior":
        return Prior(z, 0 * z, Quadratic.zero(len(z)))

    @property
    def weights(self) -> np.ndarray:
        """1/σ² in the fit, where a declared prior is too weak to strain against the data."""
        return np.where(self.declared > 0, np.minimum(self.declared, _MOST_WEIGHT_IN_A_FIT), 1.0)

    def quadratic(self) -> Quadratic:
        return Quadratic(np.diag(self.weights), self.weights * self.centre) + self.folded

    def undeclared(self) -> "Prior":
        return replace(self, declared=np.zeros(len(self.centre)))

    def unfolded(self) -> "Prior":
        return replace(self, folded=Quadratic.zero(len(self.centre)))

    def loosened(self, move: np.ndarray) -> "Prior":
        """After z has moved by about this much. What is known of the parameters that stayed is kept."""
        variance, H = (2 * move) ** 2, self.folded.information
        keep = inverse(np.eye(len(move)) + H * variance)
        folded = Quadratic((keep @ H + (keep @ H).T) / 2, keep @ self.folded.target)
        return Prior(self.centre, self.declared / (1 + self.declared * variance), folded)

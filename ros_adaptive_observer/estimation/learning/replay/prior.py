"""What is known about z apart from the windows at hand."""

from dataclasses import dataclass, replace

import numpy as np

from ....model.model import Model
from ..quadratic import Quadratic, inverse
from .coordinates import Coordinates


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

    def weights(self, colour: float = 1.0) -> np.ndarray:
        """Coloured residuals overstate what the data knows, so a declared prior is raised to match."""
        return np.where(self.declared > 0, colour * self.declared, 1.0)

    def quadratic(self, colour: float = 1.0) -> Quadratic:
        weights = self.weights(colour)
        return Quadratic(np.diag(weights), weights * self.centre) + self.folded

    def unfolded(self) -> "Prior":
        return replace(self, folded=Quadratic.zero(len(self.centre)))

    def loosened(self, move: np.ndarray) -> "Prior":
        """After z has moved by about this much. What is known of the parameters that stayed is kept."""
        variance, H = (2 * move) ** 2, self.folded.information
        keep = inverse(np.eye(len(move)) + H * variance)
        folded = Quadratic((keep @ H + (keep @ H).T) / 2, keep @ self.folded.target)
        return Prior(self.centre, self.declared / (1 + self.declared * variance), folded)

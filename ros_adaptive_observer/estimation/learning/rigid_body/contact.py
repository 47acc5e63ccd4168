"""Whether the effort that the model leaves over is more than its own error."""

from dataclasses import dataclass

import numpy as np

from ....model.robot.dynamics import TERMS, groups
from ...standards import HISTORY, MANY
from ..quadratic import solve
from ..statuses import precise
from .fit import Fit, Noise
from .regression import EFFORT, Windows
from .unknowns import HELD, Gaussian, Unknowns, inverted

SIGMAS = 8
"""A rough model's residuals have long tails, so this lies well beyond what noise alone would need."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """What the arm should need with nothing touching it."""

    belief: Gaussian
    covariance: np.ndarray
    noise: Noise
    sticking: np.ndarray
    """Per joint, how far static friction may be from what the model takes it for."""
    judged: np.ndarray
    """Per joint, whether its residuals have been measured well enough."""
    usual: np.ndarray
    """Per joint, the root mean square of its effort so far."""

    def growth(self, windows: Windows) -> np.ndarray:
        """A model errs by a share of the effort, so by that much more where it needs more than is usual."""
        needed = windows.columns[..., EFFORT] - windows.residuals(self.belief.mean)
        return np.maximum(np.abs(needed) / self.usual, 1)

    def spread(self, windows: Windows) -> np.ndarray:
        Y = windows.equations[..., :-1]
        return np.sqrt(
            (self.noise.sigma * self.growth(windows)) ** 2 + np.abs((Y @ self.covariance * Y).sum(2))
        )

    def strain(self, windows: Windows, external: np.ndarray) -> np.ndarray:
        """Per window, the largest share of its limit that a joint's external effort reaches."""
        limit = SIGMAS * self.spread(windows) + self.sticking * ~windows.moving
        return (self.judged * np.abs(external) / limit).max(1)


def expected(fit: Fit, unknowns: Unknowns, prior: Gaussian, known: Noise, usual: np.ndarray) -> Expectation:
    """A payload counts as declared until its mass has been found, since at rest a push would pass for it."""
    covariance, payload, mean = fit.covariance + fit.scatter, unknowns.at["payload"], fit.theta
    information = inverted(covariance)
    if payload.stop > payload.start and not weighed(unknowns, mean, covariance):
        held = np.zeros(len(mean))
        held[payload] = 1 / (HELD * unknowns.spread[payload] ** 2)
        information = information + np.diag(held)
        mean, covariance = mean + solve(information, held * (prior.mean - mean)), inverted(information)
    model = unknowns.model
    coulomb = unknowns.whole(mean)[groups(model.tree)["friction"]][TERMS.index("coulomb") :: len(TERMS)]
    judged = (known.count > 0) | ((fit.noise.count >= MANY) & (fit.windows >= HISTORY * MANY))
    return Expectation(Gaussian(mean, information), covariance, fit.noise, 2 * np.abs(coulomb), judged, usual)


def weighed(unknowns: Unknowns, theta: np.ndarray, covariance: np.ndarray) -> bool:
    k = unknowns.at["payload"].start
    return bool(precise(theta[k], np.sqrt(covariance[k, k]), (unknowns.high[k] - unknowns.low[k]) / 2))

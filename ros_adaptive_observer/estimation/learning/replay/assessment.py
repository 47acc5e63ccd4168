"""From a solution to what a user is told: values, error bars and statuses."""

from dataclasses import dataclass, replace

import numpy as np

from ...results import AT_BOUND, CONFOUNDED, CONVERGED, HALF_EXPLAINED, LEARNING, MISFIT, UNEXCITED
from ...standards import NEAR
from .. import statuses
from . import changes
from .effects.search import Findings
from .solution import Solution

STATUSES = (CONVERGED, LEARNING, UNEXCITED, CONFOUNDED, AT_BOUND, MISFIT)
"""In the order of their codes in a saved state."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """In the user's units."""

    values: np.ndarray
    covariance: np.ndarray
    status: np.ndarray
    """Places in `STATUSES`."""
    partners: np.ndarray
    """For a confounded parameter, the other's index; else -1."""
    excitation: float = 0.0
    memory: float = 0.0

    def learning(self, instead_of: str, where: np.ndarray | bool = True) -> "Assessment":
        changed = (self.status == STATUSES.index(instead_of)) & where
        return replace(self, status=np.where(changed, STATUSES.index(LEARNING), self.status))


def assess(solution: Solution, findings: Findings, disputed: np.ndarray, doubted: bool) -> Assessment:
    """`disputed` is how far the recordings disagree. The solution's z may go on past θ, with some effects."""
    fit, problem, z = solution.fit, solution.fit.problem, solution.fit.estimate
    half, coordinates, p = (
        problem.replayer.model.plant.parameters.half,
        problem.replayer.coordinates,
        len(disputed),
    )
    slope, values = coordinates.slope(coordinates.theta(z))[:p], coordinates.theta(z)[:p]
    covariance = solution.covariance[:p, :p] * np.outer(slope, slope) + np.diag(findings.doubt**2)
    moved, enough = problem.has_moved and not solution.still, changes.established(fit)
    misfit = statuses.matters(findings.shift, values, np.sqrt(np.diag(covariance))) | (disputed > 0)
    misfit |= enough and bool(solution.explained.min() < HALF_EXPLAINED)
    covariance += np.diag(findings.shift**2 + disputed**2)
    behind = np.abs(z - fit.z).max() > NEAR or not fit.sums.sound.all()
    sure = statuses.precise(values, np.sqrt(np.diag(covariance)), half) & (solution.roughness.lone[:p] == 0)
    sure &= enough and not (doubted or behind)
    stored = fit.data + problem.prior.unfolded().quadratic(fit.colour)
    misfit, sure = (np.append(flags, [False] * (len(z) - p)).astype(bool) for flags in (misfit, sure))
    status, partners = statuses.classify(
        z, fit.total, stored.information, solution.roughness.factors, misfit, sure
    )
    found = Assessment(
        values,
        covariance,
        np.array([STATUSES.index(name if moved else UNEXCITED) for name in status[:p]]),
        np.array([partners[i] if moved and partners.get(i, p) < p else -1 for i in range(p)]),
        max(0.0, float(np.linalg.eigvalsh((fit.data + problem.prior.folded).information[:p, :p])[0])),
        fit.memory,
    )
    # Of a plant that has moved but a moment, it is too early to say that it should move otherwise.
    return found.learning(UNEXCITED, moved and not enough)

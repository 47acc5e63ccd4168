"""From a solution to what a user is told: values, error bars and statuses."""

from dataclasses import dataclass, replace

import numpy as np

from ...results import AT_BOUND, CONFOUNDED, CONVERGED, HALF_EXPLAINED, LEARNING, MISFIT, UNEXCITED
from ...standards import NEAR
from .. import statuses
from ..declared_prior import Marginals, least_std, tested_covariance, widened_to
from ..quadratic import Quadratic, box_step, inverse
from . import changes
from .effects.search import Findings
from .fit import Fit
from .prior import Prior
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


def assess(
    solution: Solution, findings: Findings, disputed: np.ndarray, doubted: bool, prior_share: float | None
) -> Assessment:
    """`disputed` is how far the recordings disagree. The solution's z may go on past θ, with some effects.

    `prior_share` is the share of the samples that a declared prior was learned from, if that is known.
    """
    fit, prior = solution.fit, solution.fit.problem.prior
    behind = np.abs(fit.estimate - fit.z).max() > NEAR or not fit.sums.sound.all()
    if not prior.declared.any():
        return _by_the_data(solution, findings, disputed, doubted or behind)
    alone = replace(fit, problem=replace(fit.problem, prior=prior.undeclared()))
    found = _by_the_data(replace(solution, fit=alone), findings, disputed, doubted or behind)
    if solution.still or not fit.problem.has_moved:  # a fit to noise must not overrule anything
        return _the_prior_alone(found, fit)
    return _with_the_prior(found, alone, prior, prior_share)


def _the_prior_alone(found: Assessment, fit: Fit) -> Assessment:
    prior, coordinates, count = fit.problem.prior, fit.problem.replayer.coordinates, len(found.values)
    values = coordinates.theta(prior.centre)
    variance = coordinates.slope(values) ** 2 / np.where(prior.declared > 0, prior.declared, 1.0)
    return replace(found, values=values[:count], covariance=np.diag(variance[:count]))


def _with_the_prior(found: Assessment, fit: Fit, prior: Prior, prior_share: float | None) -> Assessment:
    """`found` is the assessment of `fit`, which lacks the declared part of `prior`. Its statuses stay."""
    coordinates, count = fit.problem.replayer.coordinates, len(found.values)
    alone = Marginals(found.values, np.sqrt(np.diag(found.covariance)))
    white_std = np.sqrt(np.diag(inverse(fit.total.information)))
    slope = coordinates.slope(coordinates.theta(fit.estimate))
    # The data's information is that of white residuals. To match it, a declared prior is made narrower by the
    # factor by which the honest error bar is wider.
    inflation = np.ones(len(fit.z))
    inflation[:count] = (alone.std / (white_std * slope)[:count]) ** 2
    declared, data = prior.declared > 0, fit.data + prior.folded
    # The first seconds of a rough model claim far too much, and too few of them have come to show it.
    exact = fit.exact and fit.problem.seconds >= fit.problem.replayer.model.default_window
    trustworthy = exact or changes.enough(fit)
    if not trustworthy:
        inflation = np.maximum(inflation, fit.colour)
    variance = 1 / np.where(declared, prior.declared * inflation, 1.0)
    if trustworthy:
        white = Marginals(fit.estimate, white_std)
        tested = tested_covariance(prior.centre, np.diag(variance), data, white, inflation)
        variance = np.where(declared, np.diag(tested), variance)
    total = data + Quadratic(np.diag(1 / variance), prior.centre / variance)
    z = fit.z + box_step(total.information, total.gradient(fit.z), -1 - fit.z, 1 - fit.z)
    values = coordinates.theta(z)
    to_units = np.sqrt(inflation) * coordinates.slope(values)
    covariance = (inverse(total.information) * np.outer(to_units, to_units))[:count, :count]
    converged = found.status == STATUSES.index(CONVERGED)
    least = least_std(fit.problem.replayer.model, values[:count], alone, converged, prior_share)
    return replace(found, values=values[:count], covariance=widened_to(covariance, least))


def _by_the_data(solution: Solution, findings: Findings, disputed: np.ndarray, doubted: bool) -> Assessment:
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
    sure = statuses.precise(values, np.sqrt(np.diag(covariance)), half) & (solution.roughness.lone[:p] == 0)
    sure &= enough and not doubted
    stored = fit.data + problem.prior.unfolded().quadratic()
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

"""From a solution to what a user is told: values, error bars and statuses."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ..inference import statuses
from ..inference.declared_prior import Marginals, least_std, tested_covariance, widened_to
from ..inference.quadratic import Quadratic, box_step, inverse
from ..results import CONFOUNDED, CONVERGED, HALF_EXPLAINED, SETTLED, UNEXCITED
from .at_rest import further_variances, sensor_biases
from .effects.findings import Findings
from .fit import LINEAR_REACH, Fit, distance
from .prior import Prior
from .solution import Solution

MIN_EXCITED_INFORMATION = 400.0
"""Were the others known, an excited parameter would have a σ of at most 5% of its half-range."""
MIN_INFORMATION_AT_A_BOUND = 20.0
"""With less, noise alone can put a parameter on a bound."""
MIN_PUSH_SIGMAS = 3.0
"""A parameter is at its bound where the data pushes it outward by this many σ."""
MAX_PUSH_INFLATION = 9.0
"""A rough model needs a firmer push. There is a limit, since the push itself makes the residuals rough."""
MAX_PINNED_STD = 0.03
"""In half-ranges. A parameter that is known this well is of use, however it correlates with the others."""
MAX_CREDIBLE_CONFOUNDING = 1e9
"""A larger rise of a variance is rounding, and so is that variance."""
_ON_A_BOUND = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Assessment:
    """The arrays follow the model's parameters, in the user's units."""

    values: np.ndarray
    covariance: np.ndarray
    """Of the random error."""
    bias_covariance: np.ndarray
    status: tuple[str, ...]
    partners: dict[int, int]
    """For a confounded parameter, the one that it is hardest to tell from."""
    excitation: float = 0.0
    """The smallest eigenvalue of the data's information about z."""
    memory: float = 0.0

    @staticmethod
    def before_any_data(model: Model) -> "Assessment":
        parameters = model.parameters.values()
        values = np.array([parameter.start for parameter in parameters], float)
        halves = model.plant.parameters.half
        std = np.array([parameter.std or half for parameter, half in zip(parameters, halves, strict=True)])
        return Assessment(
            values, np.diag(std**2), np.diag(np.zeros_like(std)), (UNEXCITED,) * len(values), {}
        )

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def learning_instead_of(self, status: str) -> "Assessment":
        return replace(self, status=statuses.learning_instead_of(status, self.status))

    def in_doubt(self) -> "Assessment":
        return replace(self, status=statuses.in_doubt(self.status))


class Context(NamedTuple):
    """What bears on an assessment, and is known only outside the fit."""

    disagreement: np.ndarray
    """Per parameter and in its units, how far the recordings disagree."""
    doubted: bool = False
    """Whether something forbids calling any parameter converged, such as new data that disagrees."""
    prior_share: float | None = None
    """The share of the samples that a declared prior was learned from, where that is known."""
    sag: np.ndarray | float = 0.0
    """Per parameter and in half-ranges, how far the estimate may trail a value that is moving."""
    awaits_the_effects: bool = False
    """Whether the search for effects has yet to say how far they would move the estimate."""


def assess(solution: Solution, findings: Findings, context: Context) -> Assessment:
    """The solution's z may go on past θ, with the sizes of some effects."""
    fit = solution.fit
    prior = fit.problem.prior
    fit_is_behind = distance(fit.estimate, fit.z) > LINEAR_REACH or not fit.sums.sound.all()
    context = context._replace(doubted=context.doubted or fit_is_behind)
    if not prior.declared.any():
        return _by_the_data(solution, findings, context)
    alone = replace(fit, problem=replace(fit.problem, prior=prior.without_declared()))
    found = _by_the_data(replace(solution, fit=alone), findings, context)
    if solution.never_moved or not fit.problem.has_moved:  # a fit to noise must not overrule anything
        return _by_the_prior(found, fit)
    return _by_both(found, alone, prior, context)


def _by_the_data(solution: Solution, findings: Findings, context: Context) -> Assessment:
    fit = solution.fit
    problem = fit.problem
    count = len(problem.model.parameters)
    all_values = problem.replayer.coordinates.theta(fit.estimate)
    values = all_values[:count]
    slope = problem.replayer.coordinates.slope(all_values)[:count]
    covariance = solution.covariance[:count, :count] * np.outer(slope, slope) + np.diag(findings.delay_std**2)

    misfit = statuses.matters(findings.shift, values, np.sqrt(np.diag(covariance)))
    misfit |= context.disagreement > 0
    misfit |= problem.is_established and bool(solution.explained.min() < HALF_EXPLAINED)
    covariance += np.diag(findings.shift**2 + context.disagreement**2 + (context.sag * slope) ** 2)

    bias = solution.bias_covariance[:count, :count] * np.outer(slope, slope)
    half_ranges = problem.model.plant.parameters.half
    settled = statuses.precise(values, np.sqrt(np.diag(covariance)), half_ranges)
    settled &= ~solution.inflation.rests_on_one_block[:count]
    settled &= problem.is_established and not context.doubted

    information = (fit.data + problem.prior.marginalised).information[:count, :count]
    excitation = max(0.0, float(np.linalg.eigvalsh(information)[0]))
    if solution.never_moved or not problem.has_moved:
        unexcited = Assessment(values, covariance, bias, (UNEXCITED,) * count, {}, excitation, fit.memory)
        return _with_sensor_biases(unexcited, fit, context)
    stored = fit.data + problem.prior.without_marginalised().quadratic()
    identifiable = identifiability(fit.estimate, fit.total, stored.information, solution.inflation.factors)
    evidence = statuses.Evidence(
        at_bound=identifiable.at_bound[:count],
        unexcited=identifiable.unexcited[:count],
        confounded=identifiable.confounded[:count],
        misfit=misfit,
        unsettled=~settled | identifiable.at_bound.any(),  # one on a bound bends all the others
        biased=~statuses.precise(values, np.sqrt(np.diag(covariance + bias)), half_ranges),
    )
    status = statuses.classify(evidence)
    closest = identifiable.closest.tolist()
    partners = {i: closest[i] for i in range(count) if status[i] == CONFOUNDED and closest[i] < count}
    if not problem.is_established:  # it is too early to say that the plant should move otherwise
        status = statuses.learning_instead_of(UNEXCITED, status)
    return Assessment(values, covariance, bias, status, partners, excitation, fit.memory)


def _with_sensor_biases(at_rest: Assessment, fit: Fit, context: Context) -> Assessment:
    """The assessment of a plant that never moved, with each sensor's bias converged where it is known."""
    problem = fit.problem
    biases = sensor_biases(problem)
    if not (biases.any() and problem.is_long_enough) or context.doubted or len(fit.z) > len(biases):
        return at_rest
    covariance = at_rest.covariance + np.diag(further_variances(fit, biases))
    std = np.sqrt(np.diag(covariance))
    known = biases & statuses.precise(at_rest.values, std, problem.model.plant.parameters.half)
    known &= (np.abs(fit.estimate) < _ON_A_BOUND) & (context.disagreement == 0)
    status = tuple(CONVERGED if is_known else UNEXCITED for is_known in known)
    return replace(at_rest, covariance=covariance, status=status)


class Identifiability(NamedTuple):
    """Each array has an entry per entry of z."""

    at_bound: np.ndarray
    unexcited: np.ndarray
    confounded: np.ndarray
    closest: np.ndarray
    """The other entry with which it correlates most."""


def identifiability(
    z: np.ndarray, total: Quadratic, at_one_point: np.ndarray, inflation: np.ndarray
) -> Identifiability:
    """`at_one_point` is the part of the information that was all taken at one z.

    Parts from different points of a curved valley, such as a product of two parameters, would seem to pin
    both. `inflation` is the factor by which each variance exceeds that for white residuals.
    """
    own_information = np.diag(total.information)
    covariance = inverse(at_one_point)
    variance = np.diag(covariance)
    push = total.gradient(z) * np.sign(z) / np.sqrt(np.minimum(inflation, MAX_PUSH_INFLATION) / variance)
    pushed_outward = (np.abs(z) >= _ON_A_BOUND) & (push > MIN_PUSH_SIGMAS)
    confounding = variance * np.diag(at_one_point)
    pinned = (variance < MAX_PINNED_STD**2) & (confounding < MAX_CREDIBLE_CONFOUNDING)
    correlation = np.abs(covariance) / np.sqrt(variance)
    np.fill_diagonal(correlation, -np.inf)
    return Identifiability(
        at_bound=pushed_outward & (own_information > MIN_INFORMATION_AT_A_BOUND),
        unexcited=~(own_information >= MIN_EXCITED_INFORMATION),
        confounded=(confounding > statuses.MAX_CONFOUNDING) & ~pinned,
        closest=correlation.argmax(axis=1),
    )


def _by_the_prior(found: Assessment, fit: Fit) -> Assessment:
    """The declared values and error bars, with the statuses of `found`. A sensor's bias shows at rest."""
    prior = fit.problem.prior
    coordinates = fit.problem.replayer.coordinates
    count = len(found.values)
    values = coordinates.theta(prior.centre)
    variance = coordinates.slope(values) ** 2 / np.where(prior.declared > 0, prior.declared, 1.0)
    settled = np.isin(found.status, list(SETTLED)) | sensor_biases(fit.problem) & (
        prior.declared[:count] == 0
    )
    return replace(
        found,
        values=np.where(settled, found.values, values[:count]),
        covariance=np.diag(np.where(settled, found.std**2, variance[:count])),
    )


def _by_both(found: Assessment, fit: Fit, prior: Prior, context: Context) -> Assessment:
    """Adds the declared part of `prior` to `fit`, which lacks it. The statuses of `found` stay."""
    problem = fit.problem
    coordinates = problem.replayer.coordinates
    count = len(found.values)
    alone = Marginals(found.values, found.std)
    white = Marginals(fit.estimate, np.sqrt(np.diag(inverse(fit.total.information))))
    slope = coordinates.slope(coordinates.theta(fit.estimate))
    # The data's information is that of white residuals. To match it, a declared prior is made narrower by the
    # factor by which the honest error bar is wider.
    inflation = np.ones(len(fit.z))
    inflation[:count] = (alone.std / (white.std * slope)[:count]) ** 2
    # The first seconds of a rough model claim far too much, and too few of them have come to show it.
    knows_its_errors = problem.is_long_enough and not context.awaits_the_effects
    can_test = knows_its_errors or (fit.exact and problem.seconds >= problem.model.default_window)
    if not can_test:
        inflation = np.maximum(inflation, fit.autocorrelation)
    declared = prior.declared > 0
    data = fit.data + prior.marginalised
    variance = 1 / np.where(declared, prior.declared * inflation, 1.0)
    if can_test:
        tested = tested_covariance(prior.centre, np.diag(variance), data, white, inflation)
        variance = np.where(declared, np.diag(tested), variance)
    total = data + Quadratic(np.diag(1 / variance), prior.centre / variance)
    z = fit.z + box_step(total.information, total.gradient(fit.z), -1 - fit.z, 1 - fit.z)
    values = coordinates.theta(z)
    to_units = np.sqrt(inflation) * coordinates.slope(values)
    covariance = (inverse(total.information) * np.outer(to_units, to_units))[:count, :count]
    settled = np.isin(found.status, list(SETTLED))
    least = least_std(problem.model, values[:count], alone, settled, context.prior_share)
    return replace(found, values=values[:count], covariance=widened_to(covariance, least))

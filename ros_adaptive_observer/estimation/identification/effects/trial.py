"""A fit of θ together with the sizes of some candidates, and its cost on data that it was not fitted to."""

import itertools
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....model.model import Model
from ...data.noise import fed_through_variances
from ...inference.quadratic import Quadratic, box_step, inverse
from ...work import Work, in_the_background
from ..coordinates import FreeSizes
from ..error_bars import gathered_residuals, inflation_from
from ..fit import Fit, start_at
from ..gauss_newton import descend, has_settled
from ..prior import Prior
from ..problem import FitProblem
from ..replayer import Replayer
from .candidate import Candidate, Size
from .variant import Variant

Values = dict[Candidate, tuple[float, ...]]
"""The sizes of each candidate that is freed."""
MAX_TRIAL_ITERATIONS = 12
WHOLE_RANGE = 2.0
"""In half-ranges."""
NOISE_MARGIN_RATIO = 1.25
"""A noise's variance, as it is declared or measured, may be too low by this factor."""
MAX_KEPT_KERNELS = 4
"""A live learner uses the same few again and again."""


class Variants:
    """A model's replayers for its candidates. Each is built when it is first wanted."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._built: dict[tuple[Candidate, ...], Replayer] = {}

    def replayer(self, candidates: Iterable[Candidate]) -> Work[Replayer]:
        """Raises InputError where the model with these is past the limit of size."""
        key = tuple(candidates)
        replayer = self._built.pop(key, None)
        if replayer is None:
            replayer = yield from in_the_background(lambda: Replayer(self._model, Variant(self._model, key)))
        self._built = dict([*self._built.items(), (key, replayer)][-MAX_KEPT_KERNELS:])
        return replayer


@dataclass(frozen=True, eq=False)
class Bench:
    """All that the trials of one search share."""

    problem: FitProblem
    """Of the model as it is written."""
    memory: float
    replayer: Replayer
    """Its variant has all the candidates in `sizes`."""
    sizes: dict[Candidate, list[Size]]
    left_out: int = 0
    """How many further candidates there would have been."""
    lean_replayer: Replayer | None = None
    """Its variant has only a few of them, so it is several times as quick. It serves where it can."""

    def at_memory(self, memory: float) -> "Bench":
        return replace(self, memory=memory)

    def among(self, candidates: Collection[Candidate]) -> "Bench":
        return replace(self, sizes={one: sizes for one, sizes in self.sizes.items() if one in candidates})

    def first_guesses(self, candidate: Candidate) -> list[tuple[float, ...]]:
        pairs = zip(self.sizes[candidate], candidate.absent, strict=True)
        return list(itertools.product(*(size.starts or (absent,) for size, absent in pairs)))

    def started(self, theta: np.ndarray, values: Values, R: np.ndarray) -> Work[Fit]:
        """A replay at these values. Its z has θ, and then their sizes in their order."""
        problem, z = self._posed(self._replayer_for(values), theta, values)
        return (yield from start_at(problem, z, R, self.memory))

    def taken_from(self, larger: Fit, theta: np.ndarray, values: Values) -> Fit:
        """What `started` would give, from a replay that has also freed other candidates, at no size."""
        problem, z = self._posed(larger.problem.replayer, theta, values)
        its_places = np.asarray(larger.problem.replayer.coordinates.free).tolist()
        kept = [its_places.index(place) for place in np.asarray(problem.replayer.coordinates.free)]
        return Fit(problem, z, larger.memory, larger.noise, larger.sums.of_parameters(kept))

    def trial(self, theta: np.ndarray, values: Values, R: np.ndarray) -> Work["Trial"]:
        """Fits θ and the sizes, from these values on."""
        start = yield from self.started(theta, values, R)
        fit = yield from descend(start, MAX_TRIAL_ITERATIONS)
        return (yield from judged(values, fit))

    def _replayer_for(self, values: Values) -> Replayer:
        lean = self.lean_replayer
        return (
            lean if lean and lean.variant and values.keys() <= lean.variant.places.keys() else self.replayer
        )

    def _posed(self, replayer: Replayer, theta: np.ndarray, values: Values) -> tuple[FitProblem, np.ndarray]:
        """The problem in which these candidates are freed, and the z of these values."""
        assert replayer.variant
        places = [place for candidate in values for place in replayer.variant.places[candidate]]
        sizes = [size for candidate in values for size in self.sizes[candidate]]
        low = np.array([size.low for size in sizes])
        high = np.array([size.high for size in sizes])
        replayer = replayer.freeing(FreeSizes(places, low, high))

        guesses = np.concatenate([theta, *(self.first_guesses(one)[0] for one in values)])
        prior = _extended(self.problem.prior, replayer.coordinates.of(guesses)[len(theta) :])
        corrections = replace(self.problem.corrections, delays=np.zeros(len(self.problem.model.inputs)))
        problem = replace(self.problem, replayer=replayer, prior=prior, corrections=corrections, handovers=())
        return problem, replayer.coordinates.of(np.concatenate([theta, *values.values()]))


def _extended(prior: Prior, centre: np.ndarray) -> Prior:
    """The prior, with further entries that know no more than their ranges."""
    none = np.zeros(len(centre))
    known = len(prior.centre)
    marginalised = Quadratic.zero(known + len(centre))
    marginalised.information[:known, :known] = prior.marginalised.information
    marginalised.target[:known] = prior.marginalised.target
    return Prior(np.append(prior.centre, centre), np.append(prior.declared, none), marginalised)


@dataclass(frozen=True, eq=False)
class Trial:
    candidates: tuple[Candidate, ...]
    fit: Fit
    held_out_rise: float
    """Of the sum of the squared residuals in σ, where each block is predicted by a fit to the others."""
    inflation: np.ndarray
    """For each entry of z, the factor by which its variance exceeds that for white residuals."""

    @property
    def held_out_cost(self) -> float:
        from_smoothing = self.fit.count @ np.log(self._credible_variances / self.fit.variances)
        return cost_after(self.fit, self.held_out_rise) + float(from_smoothing)

    @property
    def held_out_variances(self) -> np.ndarray:
        """Of each output."""
        return np.asarray(self._credible_variances * (1 + self.held_out_rise / self.fit.count.sum()))

    @cached_property
    def _credible_variances(self) -> np.ndarray:
        """The fit's, but no less than the noise of an output and of the measured inputs in its equation.

        A lag, or a delay by part of a step, smooths those inputs. That lowers the residuals all the same.
        """
        problem = self.fit.problem
        from_the_inputs = fed_through_variances(problem.model, self.theta)
        noise = NOISE_MARGIN_RATIO * (problem.sensor_noise**2 + from_the_inputs)
        return np.maximum(self.fit.variances, np.where(from_the_inputs > 0, noise, 0))

    @cached_property
    def z(self) -> np.ndarray:
        """Where the cost has kinks a fit may not settle. Its next step is then no better than a guess."""
        return self.fit.estimate if has_settled(self.fit) else self.fit.z

    @cached_property
    def parameters(self) -> np.ndarray:
        """θ, and then the sizes."""
        return self.fit.problem.replayer.coordinates.theta(self.z)

    @property
    def theta(self) -> np.ndarray:
        return self.parameters[: len(self.fit.problem.model.parameters)]

    @property
    def std(self) -> np.ndarray:
        """Of the `parameters`."""
        variances = np.diag(inverse(self.fit.total.information)) * self.inflation
        return np.asarray(np.sqrt(variances) * self.fit.problem.replayer.coordinates.slope(self.parameters))

    @cached_property
    def places(self) -> dict[Candidate, slice]:
        """Of each candidate's sizes, in `parameters` and in z."""
        places = {}
        first = len(self.theta)
        for candidate in self.candidates:
            places[candidate] = slice(first, first + len(candidate.absent))
            first += len(candidate.absent)
        return places

    @property
    def values(self) -> Values:
        return {candidate: tuple(self.parameters[place].tolist()) for candidate, place in self.places.items()}

    def has_vanished(self, candidate: Candidate) -> bool:
        """Whether the candidate's first size is as near to being absent as its range allows."""
        first = self.places[candidate].start
        absent = self.parameters.copy()
        absent[first] = candidate.absent[0]
        return bool(self.z[first] == self.fit.problem.replayer.coordinates.of(absent)[first])

    def is_at_its_limit(self, candidate: Candidate) -> bool:
        """Whether the fit would take one of the candidate's sizes further than its range allows."""
        on_a_bound = (np.abs(self.z[self.places[candidate]]) >= 1).any()
        return bool(on_a_bound) and not self.has_vanished(candidate)

    def without(self, candidate: Candidate) -> Values:
        return {other: sizes for other, sizes in self.values.items() if other != candidate}


def judged(candidates: Iterable[Candidate], fit: Fit) -> Work[Trial]:
    """Leaves out each block in turn. One Gauss-Newton step from `fit` gives the fit to the others."""
    if fit.diverged:
        return Trial(tuple(candidates), fit, math.inf, np.ones(len(fit.z)))
    blocks = yield from gathered_residuals(fit)
    information = fit.total.information
    gradient = fit.total.gradient(fit.z)
    # Each of those steps gains about what the fit's own next step would. That counts only where it is sure.
    rise = 0.0 if has_settled(fit) else fit.step(WHOLE_RANGE).gain
    for own_information, own_gradient in zip(
        blocks.information / fit.scale, blocks.gradient / fit.scale, strict=True
    ):
        yield None  # a bounded step can take a slice
        move = box_step(information - own_information, gradient - own_gradient, -1 - fit.z, 1 - fit.z)
        rise += move @ own_information @ move - 2 * own_gradient @ move
    inflation = yield from inflation_from(fit, blocks)
    return Trial(tuple(candidates), fit, rise, inflation.factors)


def cost_after(fit: Fit, rise: float) -> float:
    """The cost with no prior, once the sum of the squared residuals in σ has risen by so much."""
    samples = fit.count.sum()
    log_ratio = math.log(max(1 + rise / samples, 1 / samples))
    return float(fit.cost - fit.prior.at(fit.z) + samples * log_ratio)

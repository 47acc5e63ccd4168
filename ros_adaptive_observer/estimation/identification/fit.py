"""A problem that has been replayed at one point: its cost, its residuals' statistics, and the step onward."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.noise import fed_through_variances
from ..data.windows import Window
from ..floats import TINY
from ..inference.quadratic import Quadratic, box_step
from ..work import Work
from .problem import FitProblem
from .replayer import Noise, Predecessor
from .sums import CORRELATION_SPANS, Sums
from .watching import Watcher

MAX_STEP = 0.5
"""In half-ranges. The sensitivities mean little beyond it."""
LINEAR_REACH = 0.1
"""In half-ranges. Two points this close lie in one basin of the cost, and share a linearisation."""
WHITENESS_SIGMAS = 4.0
"""Residuals are white unless some output's autocorrelation over some span is this far beyond chance."""
MAX_EXACT_VARIANCE_RATIO = 2.0
"""The residuals of an exact model have at most this many times the variance of the sensor's noise."""


class Step(NamedTuple):
    move: np.ndarray
    """Of z."""
    gain: float
    """The fall in cost that it should bring."""


@dataclass(frozen=True, eq=False)
class Fit:
    problem: FitProblem
    z: np.ndarray
    """Where it was replayed. `estimate` is one step further."""
    memory: float
    noise: Noise
    sums: Sums

    @cached_property
    def count(self) -> np.ndarray:
        """The number of samples of each output."""
        return self.sums.count.sum(axis=0)

    @cached_property
    def R(self) -> np.ndarray:
        """Each output's variance as the residuals show it: the R at which the mean of e²/w would be 1."""
        return self.problem.allowed_variances(self.noise.R * self._mean_squares)

    @cached_property
    def variances(self) -> np.ndarray:
        """As `R`, but also above that of an output which declares its noise."""
        return self.noise.R * self._scales

    @cached_property
    def scale(self) -> float:
        """The factor by which the filter's variances w fall short, over all the outputs."""
        return float(self._scales @ self.count / self.count.sum()) if self.count.any() else 1.0

    @cached_property
    def cost(self) -> float:
        """Twice the negative log-likelihood, at the best scale of each output. Infinite if it diverged."""
        cost = self.count @ (np.log(self._scales) + self._mean_squares / self._scales) + self.sums.logs.sum()
        return float(cost + self.prior.at(self.z)) if math.isfinite(cost) else math.inf

    @property
    def diverged(self) -> bool:
        return not self.cost < math.inf

    @cached_property
    def correlations(self) -> np.ndarray:
        """[output, span]: twice the sum of the autocorrelations."""
        return 2 * self.sums.lagged.sum(axis=0) / np.maximum(self._scales * self.count, TINY)[:, None]

    @cached_property
    def white(self) -> bool:
        """Whether the residuals show no autocorrelation."""
        by_chance = np.sqrt(2 * CORRELATION_SPANS / np.maximum(self.count, 1)[:, None])
        return bool((self.correlations < WHITENESS_SIGMAS * by_chance).all())

    @cached_property
    def autocorrelation(self) -> float:
        """The residuals' integrated autocorrelation: how many samples are worth one independent one."""
        return 1.0 if self.white else 1 + float(self.correlations.max())

    def autocorrelation_over(self, samples: float) -> float:
        """The integrated autocorrelation, counting only lags of up to about that many samples."""
        per_span = np.maximum(1 + self.correlations.max(axis=0), 1)
        logarithm = np.interp(np.log(samples), np.log([1, *CORRELATION_SPANS]), np.log([1, *per_span]))
        return float(np.exp(logarithm))

    @cached_property
    def exact(self) -> bool:
        """Whether this is a free run that leaves only the sensors' noise, so that nothing could do better."""
        if self.memory < math.inf or self.diverged or not self.white:
            return False
        variances = self.noise.R * self._mean_squares
        noise = self.problem.sensor_noise**2 + self.fed_through_variances
        return bool((variances <= MAX_EXACT_VARIANCE_RATIO * noise).all())

    @property
    def prior(self) -> Quadratic:
        return self.problem.prior.quadratic()

    @cached_property
    def data(self) -> Quadratic:
        """The Gauss-Newton model of the windows' cost."""
        information = self.sums.information.sum(axis=0) / self.scale
        return Quadratic(information, self.sums.gradient.sum(axis=0) / self.scale + information @ self.z)

    @cached_property
    def total(self) -> Quadratic:
        return self.data + self.prior

    @property
    def fed_through_variances(self) -> np.ndarray:
        """What the inputs' declared noise adds to each output's residuals."""
        theta = self.problem.replayer.coordinates.theta(self.z)[: len(self.problem.model.parameters)]
        return fed_through_variances(self.problem.model, theta)

    def step(self, radius: float = MAX_STEP) -> Step:
        """The Gauss-Newton step that stays within the ranges, and moves no entry by more than `radius`."""
        return self._longest_step if radius == MAX_STEP else self._step_within(radius)

    @cached_property
    def _longest_step(self) -> Step:
        return self._step_within(MAX_STEP)

    def _step_within(self, radius: float) -> Step:
        information = self.total.information
        gradient = self.total.gradient(self.z)
        move = box_step(
            information, gradient, np.maximum(-1 - self.z, -radius), np.minimum(1 - self.z, radius)
        )
        return Step(move, float(2 * gradient @ move - move @ information @ move))

    @cached_property
    def estimate(self) -> np.ndarray:
        """ẑ."""
        return np.clip(self.z + self.step().move, -1, 1)

    def halves_a_variance(self, gain: float) -> bool:
        """Whether that fall in cost is as much as halving the variance of one output's residuals."""
        return bool(gain > np.log(2) * self.count.max())

    def onward(self, windows: Sequence[Window]) -> Work[Sums]:
        """The sums of later windows, with the filter going on from where this fit left it."""
        after = Predecessor(self.problem.windows[-1], self.sums.end[-1]) if self.problem.windows else None
        return self.problem.replay_others(windows, self.z, self.noise, after)

    def extended(self, windows: Sequence[Window], sums: Sums) -> "Fit":
        """This fit with later windows added. `sums` is what `onward` gave for them."""
        problem = replace(self.problem, windows=(*self.problem.windows, *windows))
        return replace(self, problem=problem, sums=self.sums.then(sums))

    @cached_property
    def _mean_squares(self) -> np.ndarray:
        """Per output, the mean of e²/w."""
        return np.where(self.count > 0, self.sums.squares.sum(axis=0) / np.maximum(self.count, 1), 1)

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.maximum(self._mean_squares, self.R / self.noise.R)


def replayed(
    problem: FitProblem, z: np.ndarray, memory: float, noise: Noise, watch: Watcher | None = None
) -> Work[Fit]:
    """The fit at `z`, with this very noise."""
    sums = yield from problem.replay(z, noise, watch)
    return Fit(problem, z, memory, noise, sums)


def start_at(
    problem: FitProblem, z: np.ndarray, R: np.ndarray, memory: float, watch: Watcher | None = None
) -> Work[Fit]:
    """The fit at `z`, with the process noise that belongs to `R` and the memory."""
    yield None  # the Gramian and what the caller did before are too much for one slice
    noise = problem.noise(z, problem.allowed_variances(R), memory)
    return (yield from replayed(problem, z, memory, noise, watch))


def distance(z: np.ndarray, other: np.ndarray) -> float:
    """The largest difference of any parameter, in half-ranges."""
    return float(np.abs(z - other).max(initial=0))

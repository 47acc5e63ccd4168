"""Solves a problem from a start: θ, the memory, and all that the error bars need."""

import itertools
import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...model.sensors import sensed
from ..data.corrections import Corrections
from ..data.noise import NoiseMeter
from ..data.rest import only_noise
from ..inference.quadratic import inverse
from ..inference.repeatable import bias_covariance
from ..inference.significance import chance_limit
from ..kalman.process_noise import declared_or, widest
from ..work import Work, each
from . import memory_choice
from .bias.share import repeatable_share
from .early_disturbance import without_early_disturbance
from .error_bars import Inflation, inflation
from .explained import explained
from .first_angles import with_first_angles
from .fit import LINEAR_REACH, Fit, distance, start_at
from .gauss_newton import fitted_from
from .multistart import SECOND_STARTS, second_start
from .prior import Prior
from .problem import FitProblem
from .replayer import Noise, Replayer, Silence


class Effort(Enum):
    REFIT = auto()
    """Fits θ again at the memory that is in use."""
    SEARCH = auto()
    """Fits θ at every memory, with a few second starts. Once two such searches agree, it tries only the good
    memories and their neighbours, with one second start."""
    THOROUGH = auto()
    """Fits θ at every memory, with twice the second starts. It uses all the cores, and does not pause."""


@dataclass(frozen=True, eq=False)
class EstimateAtMemory:
    memory: float
    z: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    """At the memory that was chosen."""
    inflation: Inflation
    spread: np.ndarray
    """Per parameter and in half-ranges, how far the fits at nearly as good memories disagree."""
    drift_lag: np.ndarray
    """Per parameter and in half-ranges, how far ẑ may trail a drift."""
    explained: np.ndarray
    """Per output, the share of its motion that the model alone explains over a window."""
    model_error: np.ndarray
    """Per output, the error of that run as a multiple of the sensor's noise."""
    good_memories: np.ndarray
    """The shortest and the longest of the memories that are nearly as good as the best."""
    by_memory: tuple[EstimateAtMemory, ...] = ()
    """What the last search found at each memory that it tried."""
    repeatable_share: float = 0.0
    """The share of the residuals' sum of squares that repeats with the motion: see bias/."""
    never_moved: bool = False
    """Whether the outputs have shown nothing but their own noise, white or not."""
    searches_agree: bool = False
    """Whether the last two searches found about the same θ and memory."""

    @staticmethod
    def starting(fit: Fit) -> "Solution":
        """A start for `solve`, which knows only this fit."""
        parameters = len(fit.z)
        return Solution(
            fit=fit,
            inflation=Inflation.none(parameters),
            spread=np.zeros(parameters),
            drift_lag=np.zeros(parameters),
            explained=np.full(len(fit.noise.R), np.nan),
            model_error=np.full(len(fit.noise.R), np.nan),
            good_memories=np.array([0, math.inf]),
        )

    @staticmethod
    def blank(replayer: Replayer, prior: Prior, meter: NoiseMeter) -> "Solution":
        """The solution before any data: the prior's centre, with a memory of 0."""
        model = replayer.model
        noise = Noise(meter.sigma**2, declared_or(sensed(model), widest(sensed(model).plant)))
        silence = Silence(model.plant.crossing_rate())
        problem = FitProblem(replayer, (), prior, meter.floor, silence, Corrections.declared(model))
        fit = Fit(problem, prior.centre, 0.0, noise, replayer.nothing())
        return Solution.starting(fit)

    @property
    def covariance(self) -> np.ndarray:
        """Of ẑ's random error. It has the correlations of white residuals, and wider deviations."""
        white = inverse(self.fit.total.information)
        widening = np.sqrt(self.inflation.factors + (self.spread**2 + self.drift_lag**2) / np.diag(white))
        return white * np.outer(widening, widening)

    @property
    def bias_covariance(self) -> np.ndarray:
        """Of ẑ's possible bias, which more data does not reduce."""
        repeatable_squares = self.repeatable_share * self.fit.sums.squares.sum() / self.fit.scale
        return bias_covariance(self.fit.data.information, np.eye(len(self.fit.z)), repeatable_squares)


def solve(problem: FitProblem, start: Solution, effort: Effort) -> Work[Solution | None]:
    """Returns None where the filter diverges at every memory. The result may have left windows out."""
    found = None
    problem = yield from with_first_angles(problem, start.fit.estimate, start.fit.R)
    if effort is Effort.REFIT or start.fit.exact:
        fit = yield from fitted_from(problem, start.fit.estimate, start.fit.R, start.fit.memory)
        if fit.exact:  # no other memory could do better, so what those gave no longer counts
            found = replace(
                start, fit=fit, spread=np.zeros_like(start.spread), never_moved=False, by_memory=()
            )
        elif effort is Effort.REFIT and not fit.diverged:
            found = replace(start, fit=fit)
    if found is None:
        found = yield from _search(problem, start, effort)
    if found is None:
        return None
    found = replace(found, inflation=(yield from inflation(found.fit)))
    if effort is Effort.REFIT:
        return found
    alone = yield from explained(found.fit)
    share = 0.0 if found.never_moved else (yield from repeatable_share(found.fit))
    return replace(found, explained=alone.shares, model_error=alone.model_error, repeatable_share=share)


def _search(problem: FitProblem, start: Solution, effort: Effort) -> Work[Solution | None]:
    """Fits at several memories. Where some windows turn out to be at fault, it starts again without them."""
    while True:
        # The memories are compared on the stored windows alone, since the rest was replayed at only one.
        stored = problem.without_marginalised()
        memories = _memories_to_try(stored, start, effort)
        fits = yield from memory_choice.fit_each(stored, memories, start.fit.estimate, start.fit.R)
        if not fits:
            # Where even the shortest memory loses some of the windows, those are at fault and not θ.
            probe = yield from start_at(stored, start.fit.estimate, stored.sensor_noise**2, memories[0])
            if probe.sums.sound.all() or not probe.sums.sound.any():
                return None
            problem = replace(problem, windows=tuple(itertools.compress(problem.windows, probe.sums.sound)))
            continue
        if not fits[-1].exact:
            fits = yield from _with_second_starts(fits, memories, _second_starts(start, effort), effort)
        calm = None if fits[-1].exact else (yield from without_early_disturbance(fits))
        if calm is None:
            return (yield from _chosen(problem, fits, start))
        problem = replace(problem, windows=calm.problem.windows)
        start = replace(start, fit=calm, searches_agree=False)


def _memories_to_try(problem: FitProblem, start: Solution, effort: Effort) -> list[float]:
    memories = memory_choice.candidate_memories(problem)
    if effort is Effort.THOROUGH or not start.searches_agree:
        return memories
    first, last = np.searchsorted(memories, start.good_memories)
    return memories[max(first - 1, 0) : last + 2]


def _second_starts(start: Solution, effort: Effort) -> int:
    if not len(start.fit.z):
        return 0
    if effort is Effort.THOROUGH:
        return 2 * SECOND_STARTS
    return 1 if start.searches_agree else SECOND_STARTS


def _with_second_starts(
    fits: list[Fit], memories: list[float], count: int, effort: Effort
) -> Work[list[Fit]]:
    """`fits`, or new ones from a better basin if one of `count` second starts finds that."""
    problem = fits[0].problem
    seeds = range(problem.rows, problem.rows + count)  # so that each search tries other starts
    found = yield from each([second_start(fits, seed) for seed in seeds], effort is Effort.THOROUGH)
    for z in found:
        if z is not None and all(distance(z, fit.estimate) > LINEAR_REACH for fit in fits):
            fits = (yield from memory_choice.fit_each(problem, memories, z, fits[0].R)) or fits
    return fits


def _chosen(problem: FitProblem, fits: list[Fit], start: Solution) -> Work[Solution]:
    long_enough = [fit for fit in fits if fit.memory >= problem.least_memory] or fits[-1:]
    fit, good = memory_choice.choose(long_enough, problem.model.learning.focus)
    spread = np.sqrt(np.mean([(other.estimate - fit.estimate) ** 2 for other in good], axis=0))
    shortest = min(good[0].memory, fit.memory)
    longest = max(good[-1].memory, fit.memory)
    if problem.prior.has_marginalised:
        fit = yield from _with_the_marginalised(problem, fit, start.fit.memory)
    same_memory = shortest <= start.fit.memory <= longest
    same_theta = distance(fit.estimate, start.fit.estimate) < LINEAR_REACH
    never_moved = only_noise(problem.model, problem.moments, problem.sensor_noise, fits[-1].R)
    return replace(
        start,
        fit=fit,
        spread=spread,
        good_memories=np.array([shortest, longest]),
        by_memory=tuple(EstimateAtMemory(one.memory, one.estimate) for one in fits),
        never_moved=never_moved,
        searches_agree=same_memory and same_theta and not never_moved,
    )


def _with_the_marginalised(problem: FitProblem, fit: Fit, earlier_memory: float) -> Work[Fit]:
    """Adds what was marginalised, unless the stored windows contradict it: it may be from a wrong θ."""
    if fit.memory != earlier_memory:
        problem = replace(problem, handovers=())
    whole = yield from fitted_from(problem, fit.estimate, fit.R, fit.memory)
    apart = whole.estimate - fit.estimate
    agree = apart @ fit.total.information @ apart < fit.autocorrelation * chance_limit(len(apart))
    return whole if agree and not whole.diverged else fit

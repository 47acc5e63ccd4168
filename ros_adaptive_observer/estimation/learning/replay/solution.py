"""The fit as one pure function of the windows and a start. The live learner and `estimate` both call it."""

import itertools
import math
from dataclasses import dataclass, replace
from enum import IntEnum, auto

import numpy as np

from ...data.rest import only_noise
from ...results import FilterNoise
from ...standards import NEAR
from ...work import Work, each
from ..quadratic import inverse
from ..uncertainty import chance_limit
from . import ladder
from .disturbance import without_disturbance
from .fit import Fit, Problem, descend, start_at
from .multistart import SECOND_STARTS, second_start
from .tracking import explained, filter_noise
from .uncertainty import Roughness, roughness


class Effort(IntEnum):
    RUNG = auto()
    """Only the rung in use."""
    CLIMB = auto()
    """Every rung and a few second starts; once two climbs agree, the good rungs, those beside, and one."""
    THOROUGH = auto()
    """Every rung, and more second starts."""


@dataclass(frozen=True, eq=False)
class Rung:
    memory: float
    z: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    roughness: Roughness
    spread: np.ndarray
    """Per parameter, how far the rungs disagree that are nearly as good."""
    lag: np.ndarray
    """Per parameter, how far ẑ may trail a drift."""
    explained: np.ndarray
    """Per output, the share of its motion that the model alone explains over a window."""
    filter: FilterNoise
    memories: np.ndarray
    """The shortest and the longest of the rungs that are nearly as good."""
    rungs: tuple[Rung, ...] = ()
    still: bool = False
    """Whether all that the outputs did was their own noise, of whatever colour."""
    settled: bool = False
    """Whether the last two climbs agreed."""

    @staticmethod
    def starting(fit: Fit, noise: FilterNoise) -> "Solution":
        count, unknown = len(fit.z), np.full(len(fit.noise.R), np.nan)
        return Solution(
            fit,
            Roughness.none(count),
            np.zeros(count),
            np.zeros(count),
            unknown,
            noise,
            np.array([0, math.inf]),
        )

    @property
    def covariance(self) -> np.ndarray:
        """Of ẑ: the correlations of H⁻¹, with the honest deviations."""
        white = inverse(self.fit.total.information)
        widening = np.sqrt(self.roughness.factors + (self.spread**2 + self.lag**2) / np.diag(white))
        return white * np.outer(widening, widening)


def solve(problem: Problem, start: Solution, effort: Effort) -> Work[Solution | None]:
    """None where the filter diverges at every memory."""
    old, found = start.fit, None
    if effort == Effort.RUNG or old.exact:
        fit = yield from descend((yield from start_at(problem, old.estimate, old.R, old.memory)))
        if fit.exact or (effort == Effort.RUNG and fit.cost < math.inf):
            found = replace(start, fit=fit, spread=start.spread * (not fit.exact))
            # An exact model is not climbed again, so what the other rungs gave is out of date.
            found = replace(found, still=False, rungs=()) if fit.exact else found
    if not (found := found or (yield from _climbed(problem, start, effort))):
        return None
    found = replace(found, roughness=(yield from roughness(found.fit)))
    if effort == Effort.RUNG:
        return found
    noise = (yield from filter_noise(found.fit)) or start.filter
    return replace(found, explained=(yield from explained(found.fit)), filter=noise)


def _climbed(problem: Problem, start: Solution, effort: Effort) -> Work[Solution | None]:
    # Rungs are compared on the stored windows alone, since the rest was replayed on just one of them.
    stored, old = replace(problem, prior=problem.prior.unfolded(), links=()), start.fit
    memories, tries = (
        ladder.rungs(stored),
        SECOND_STARTS * (1 + (effort == Effort.THOROUGH)) * bool(len(old.z)),
    )
    if start.settled and effort < Effort.THOROUGH:
        first, last = np.searchsorted(memories, start.memories)
        memories, tries = memories[max(first - 1, 0) : last + 2], min(tries, 1)
    if not (fits := (yield from ladder.climb(stored, memories, old.estimate, old.R))):
        # Where even the shortest memory loses the data, the windows are at fault and not θ.
        sound = (yield from start_at(stored, old.estimate, stored.sensor_noise**2, memories[0])).sums.sound
        if not sound.any() or sound.all():
            return None
        rest = replace(problem, windows=tuple(itertools.compress(problem.windows, sound)))
        return (yield from _climbed(rest, start, effort))
    numbers = range(problem.rows, problem.rows + tries * (not fits[-1].exact))
    for z in (yield from each([second_start(fits, number) for number in numbers], effort == Effort.THOROUGH)):
        if z is not None and all(np.abs(z - fit.estimate).max() > NEAR for fit in fits):
            fits = (yield from ladder.climb(stored, memories, z, fits[0].R)) or fits
    if not fits[-1].exact and (calm := (yield from without_disturbance(fits))):
        rest = replace(problem, windows=calm.problem.windows)
        return (yield from _climbed(rest, replace(start, fit=calm, settled=False), effort))
    fit, near = ladder.choose(fits, problem.replayer.model.learning.focus)
    spread = np.sqrt(np.mean([(other.estimate - fit.estimate) ** 2 for other in near], axis=0))
    span = np.array([min(near[0].memory, fit.memory), max(near[-1].memory, fit.memory)])
    if problem.prior.folded.information.any():
        fit = yield from _with_the_folded(problem, fit, old)
    settled = span[0] <= old.memory <= span[1] and (np.abs(fit.estimate - old.estimate) < NEAR).all()
    rungs = tuple(Rung(one.memory, one.estimate) for one in fits)
    still = only_noise(problem.replayer.model, problem.moments, problem.sensor_noise, fits[-1].R)
    return replace(
        start,
        fit=fit,
        spread=spread,
        memories=span,
        rungs=rungs,
        still=still,
        settled=bool(settled) and not still,
    )


def _with_the_folded(problem: Problem, fit: Fit, old: Fit) -> Work[Fit]:
    """What was folded counts, unless the stored windows contradict it: it may be from a wrong θ or rung."""
    problem = problem if fit.memory == old.memory else replace(problem, links=())
    whole = yield from descend((yield from start_at(problem, fit.estimate, fit.R, fit.memory)))
    apart = whole.estimate - fit.estimate
    agree = apart @ fit.total.information @ apart < fit.colour * chance_limit(len(apart))
    return whole if agree and whole.cost < math.inf else fit

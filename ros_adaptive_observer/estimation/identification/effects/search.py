"""The search for effects as a whole: what it finds, and what that means for θ̂."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....model.errors import InputError
from ...data.corrections import Corrections
from ...inference.quadratic import inverse
from ...inference.statuses import matters
from ...results import DELAY, HALF_EXPLAINED, POOR_FIT, TIMEOUT, Effect
from ...work import Work
from ..fit import Fit
from ..gauss_newton import fitted_from
from ..multistart import most_informative
from ..problem import FitProblem
from ..solution import Solution
from . import repeats, sign, timeout
from .delay import EVERY_INPUT
from .fitted import Search, Trial, Variants
from .kind import Key

PROPOSAL_ROWS = 4000
"""Candidates are first tried on this much of the data."""
CONFIRMATION_ROWS = 50_000
"""What is proposed there is confirmed on up to this much."""


@dataclass(frozen=True, eq=False)
class Findings:
    effects: tuple[Effect, ...]
    shift: np.ndarray
    """Per parameter and in its units, how far the effects that are not adopted would move it."""
    delay_std: np.ndarray
    """Per parameter, the deviation that it gets from the adopted delays, which are themselves uncertain."""

    @staticmethod
    def none(parameters: int) -> "Findings":
        return Findings((), np.zeros(parameters), np.zeros(parameters))

    @staticmethod
    def adopted_among(effects: Iterable[Effect]) -> set[Key]:
        return {(effect.kind, effect.signal) for effect in effects if effect.adopted}

    @property
    def adopted(self) -> set[Key]:
        return self.adopted_among(self.effects)

    def with_timeouts_among(self, earlier: Iterable[Effect]) -> "Findings":
        """The windows that showed a time-out were left out, so no later search would find it again."""
        effects = {(effect.kind, effect.signal): effect for effect in self.effects}
        for effect in earlier:
            if effect.kind == TIMEOUT:
                effects.setdefault((effect.kind, effect.signal), effect)
        return replace(self, effects=tuple(effects.values()))


class Found(NamedTuple):
    findings: Findings
    corrections: Corrections
    """What to change in the rows, for the effects that were adopted."""
    trial: Trial | None = None
    """The fit with an adopted lag or constant. Those change the equations, and not the rows."""


def is_searchable(solution: Solution) -> bool:
    return (
        solution.fit.problem.model.learning.effects and len(solution.fit.z) > 0 and not solution.never_moved
    )


def search(variants: Variants, solution: Solution, offline: bool) -> Work[Found]:
    """Unless it is `offline`, it adopts only the effects that need no other kernel: delays and repeats."""
    fit = solution.fit
    problem = most_informative(fit, CONFIRMATION_ROWS)
    yield None  # looking for repeats reads every row, and takes a slice
    found = _with_repeats(problem)
    if fit.exact and not (offline or fit.problem.corrections.delays.any()):
        return found
    problem = replace(problem, corrections=found.corrections)
    part = replace(most_informative(fit, PROPOSAL_ROWS), corrections=found.corrections)
    theta = fit.problem.replayer.coordinates.theta(fit.estimate)

    effects, better = yield from timeout.find(problem, fit, refit=True)
    on_a_bound = (np.abs(fit.estimate) >= 1).any()
    if not effects and solution.explained.min() < (POOR_FIT if on_a_bound else HALF_EXPLAINED):
        effects, better = yield from sign.find(part, fit.R, offline)
    if better:
        shift = np.abs(fit.problem.replayer.coordinates.theta(better.estimate) - theta)
        findings = replace(found.findings, effects=(*found.findings.effects, *effects), shift=shift)
        return found._replace(findings=findings)

    try:
        plain, trials = yield from Search(variants, part, fit.memory, offline).run(theta, fit.R)
        if part.rows < problem.rows:
            plain, trials = yield from Search(variants, problem, fit.memory, offline).run(
                theta, fit.R, trials
            )
    except InputError:  # with its effects, the model is past the limit of size
        return found
    return (yield from _with_fitted_effects(found, plain, trials, problem, fit, offline))


def _with_repeats(problem: FitProblem) -> Found:
    effects = repeats.find(problem)
    repeating = {effect.signal for effect in effects}
    declared = Corrections.declared(problem.model)
    skip = np.maximum(declared.skip, [name in repeating for name in problem.model.outputs])
    findings = replace(Findings.none(len(problem.model.parameters)), effects=effects)
    return Found(findings, replace(declared, skip=skip))


def _with_fitted_effects(
    found: Found, plain: Trial, trials: Sequence[Trial], problem: FitProblem, fit: Fit, offline: bool
) -> Work[Found]:
    """`plain` has no effect. The first of `trials` is the best, and the others are as good."""
    best, *rivals = trials
    if not best.keys:
        return found
    explains_much = best.fit.halves_a_variance(plain.cost - best.cost)
    moves_theta = matters(np.abs(best.theta - plain.theta), plain.theta, best.std[: len(best.theta)]).any()
    adopted = _adopted(best, best.fit.white or explains_much or not moves_theta, offline)
    if not (adopted or explains_much or moves_theta):  # it would be a warning that changes nothing
        return found
    effects = found.findings.effects + _named(best, adopted)
    for rival in rivals:
        listed = {(effect.kind, effect.signal) for effect in effects}
        effects += tuple(one for one in _named(rival, {}) if (one.kind, one.signal) not in listed)
    shared_delay = adopted.get((DELAY, EVERY_INPUT), 0.0)
    delays = np.array([adopted.get((DELAY, name), 0.0) + shared_delay for name in problem.model.inputs])
    corrections = replace(found.corrections, delays=delays)
    shift = np.max([np.abs(trial.theta - best.theta) for trial in trials], axis=0)
    if any(kind != DELAY for kind, _ in adopted):
        return Found(replace(found.findings, effects=effects, shift=shift), corrections, best)
    if len(adopted) < len(best.keys):
        corrected = replace(problem, corrections=corrections)
        refit = yield from fitted_from(corrected, fit.estimate, fit.R, fit.memory)
        shift = np.maximum(shift, np.abs(fit.problem.replayer.coordinates.theta(refit.estimate) - best.theta))
    return Found(Findings(effects, shift, _std_from_the_effects(best)), corrections)


def _adopted(best: Trial, safe: bool, offline: bool) -> dict[Key, float]:
    """Nearly every rig has one delay. Anything more can stand in for another fault of a rough model.

    So that is adopted only where it is `safe`: it leaves white residuals, explains much, or hardly moves θ̂.
    """
    one_input = len(best.fit.problem.model.inputs) == 1
    adopted = {}
    for (kind, signal), value in best.values.items():
        the_one_delay = kind == DELAY and (signal == EVERY_INPUT or one_input)
        if the_one_delay or (safe and (offline or kind == DELAY)):
            adopted[kind, signal] = value
    return adopted


def _named(trial: Trial, adopted: Collection[Key]) -> tuple[Effect, ...]:
    """The trial's effects. A delay that the inputs share is named for each, and added to its own."""
    effects: dict[Key, Effect] = {}
    deviations = trial.std[len(trial.theta) :].tolist()
    for ((kind, signal), value), std in zip(trial.values.items(), deviations, strict=True):
        for name in trial.fit.problem.model.inputs if signal == EVERY_INPUT else [signal]:
            effect = Effect(kind, name, value, std, (kind, signal) in adopted)
            other = effects.get((kind, name))
            if other and other.adopted == effect.adopted:
                effect = replace(effect, value=value + other.value, std=math.hypot(std, other.std))
            elif other and other.adopted:
                effect = other
            effects[kind, name] = effect
    return tuple(effects.values())


def _std_from_the_effects(trial: Trial) -> np.ndarray:
    """The part of θ's deviations that would go if the effects were known."""
    count = len(trial.theta)
    information = trial.fit.total.information
    with_effects_known = np.diag(inverse(information[:count, :count]))
    with_effects_fitted = np.diag(inverse(information))[:count]
    return trial.std[:count] * np.sqrt(np.maximum(1 - with_effects_known / with_effects_fitted, 0))

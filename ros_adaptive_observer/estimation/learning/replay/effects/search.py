"""The search for effects as a whole: what it finds, and what that means for θ̂."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from .....model.errors import InputError
from ....data.corrections import Corrections
from ....data.repeats import repeats
from ....results import DELAY, HALF_EXPLAINED, POOR_FIT, REPEATS, Effect
from ....standards import PLENTY
from ....work import SMALL_JOB, Work
from ...quadratic import inverse
from ...statuses import matters
from .. import multistart, stack
from ..fit import Problem, descend, start_at
from ..solution import Solution
from ..uncertainty import halves
from ..variant import EVERY_INPUT, Key
from . import tried
from .fitted import Search, Trial, Variants


@dataclass(frozen=True, eq=False)
class Findings:
    effects: tuple[Effect, ...]
    shift: np.ndarray
    """Per parameter and in its units, how far the effects that are not adopted would move it."""
    doubt: np.ndarray
    """The deviation that it gets from the adopted delays, which are themselves uncertain."""

    @staticmethod
    def none(parameters: int) -> "Findings":
        return Findings((), np.zeros(parameters), np.zeros(parameters))


def search(
    variants: Variants, solution: Solution, offline: bool
) -> Work[tuple[Findings, Corrections, Trial | None]]:
    """Also returns what to correct in the rows; and, `offline`, the fit that has a lag or a constant.

    Live, it adopts only what needs no other kernel.
    """
    fit, model = solution.fit, variants.model
    coordinates, found = fit.problem.replayer.coordinates, Findings.none(len(fit.z))
    problem = multistart.telling(fit, stack.DEFAULT_SIZE * stack.ROWS)
    yield SMALL_JOB * len(model.outputs) + problem.rows * problem.replayer.operations
    effects, corrections = _repeats(problem)
    if fit.exact and not (offline or fit.problem.corrections.delays.any()):
        return replace(found, effects=effects), corrections, None
    problem, theta = replace(problem, corrections=corrections), coordinates.theta(fit.estimate)
    part = replace(multistart.telling(fit, PLENTY), corrections=corrections)
    named, better = yield from tried.timeouts(problem, fit, refit=True)
    share, on_a_bound = solution.explained.min(), (np.abs(fit.estimate) >= 1).any()
    if not named and share < (POOR_FIT if on_a_bound else HALF_EXPLAINED):
        named, better = yield from tried.reversed_signs(part, fit.R, offline)
    if better:
        shift = np.abs(coordinates.theta(better.estimate) - theta)
        return replace(found, effects=(*effects, *named), shift=shift), corrections, None
    try:
        plain, trials = yield from Search(variants, part, fit.memory, offline).run(theta, fit.R)
        if part.rows < problem.rows:
            plain, trials = yield from Search(variants, problem, fit.memory, offline).run(
                theta, fit.R, trials
            )
    except InputError:  # with its effects, the model is past the limit of size
        return replace(found, effects=effects), corrections, None
    best, *rivals = trials
    if not best.keys:
        return replace(found, effects=effects), corrections, None
    adopted, slight = _adopted(best, plain, offline)
    if slight and not adopted:  # it would be a warning that changes nothing
        return replace(found, effects=effects), corrections, None
    effects += _named(best, adopted)
    for rival in rivals:
        listed = {(effect.kind, effect.signal) for effect in effects}
        effects += tuple(one for one in _named(rival, {}) if (one.kind, one.signal) not in listed)
    common = adopted.get((DELAY, EVERY_INPUT), 0.0)
    corrections = replace(
        corrections, delays=np.array([adopted.get((DELAY, name), 0.0) + common for name in model.inputs])
    )
    shift = np.max([np.abs(other.theta - best.theta) for other in trials], axis=0)
    if any(kind != DELAY for kind, _ in adopted):
        return Findings(effects, shift, found.doubt), corrections, best
    if len(adopted) < len(best.keys):
        rest = yield from descend(
            (yield from start_at(replace(problem, corrections=corrections), fit.estimate, fit.R, fit.memory))
        )
        shift = np.maximum(shift, np.abs(coordinates.theta(rest.estimate) - best.theta))
    return Findings(effects, shift, _from_the_effects(best)), corrections, None


def _adopted(best: Trial, plain: Trial, offline: bool) -> tuple[dict[Key, float], bool]:
    """Also returns whether the effects are slight: they neither move θ̂ nor explain much.

    Nearly every rig has one delay. Anything more can stand in for another fault of a rough model, so it is
    only reported where it would move θ̂ and yet leave most of the misfit.
    """
    inputs, p = best.fit.problem.replayer.model.inputs, len(best.theta)
    explains = halves(plain.cost - best.cost, best.fit)
    moves = matters(np.abs(best.theta - plain.theta), plain.theta, best.std[:p]).any()
    safe = best.fit.white or explains or not moves
    return {
        (kind, signal): value
        for (kind, signal), value in best.values.items()
        if (safe and (offline or kind == DELAY))
        or (kind == DELAY and (signal == EVERY_INPUT or len(inputs) == 1))
    }, not (explains or moves)


def _repeats(problem: Problem) -> tuple[tuple[Effect, ...], Corrections]:
    model = problem.replayer.model
    outputs = np.concatenate([window.rows[:][:, -len(model.outputs) :] for window in problem.windows])
    times = [
        0.0 if output.skip_repeats else repeats(y)
        for output, y in zip(model.outputs.values(), outputs.T, strict=True)
    ]
    effects = tuple(
        Effect(REPEATS, name, count, 0.0, True)
        for name, count in zip(model.outputs, times, strict=True)
        if count
    )
    declared = Corrections.declared(model)
    return effects, replace(declared, skip=np.maximum(declared.skip, np.array(times) > 0))


def _named(trial: Trial, adopted: Collection[Key]) -> tuple[Effect, ...]:
    """A delay that the inputs share is named for each."""
    inputs, effects = trial.fit.problem.replayer.model.inputs, dict[Key, Effect]()
    for ((kind, signal), value), std in zip(
        trial.values.items(), trial.std[len(trial.theta) :].tolist(), strict=True
    ):
        for name in inputs if signal == EVERY_INPUT else [signal]:
            effect = Effect(kind, name, value, std, (kind, signal) in adopted)
            if other := effects.get((kind, name)):  # its own delay, beside the shared one
                both = replace(effect, value=value + other.value, std=math.hypot(std, other.std))
                effect = both if effect.adopted == other.adopted else effect if effect.adopted else other
            effects[kind, name] = effect
    return tuple(effects.values())


def _from_the_effects(trial: Trial) -> np.ndarray:
    """The part of θ's deviations that would go if the effects were known."""
    p, H = len(trial.theta), trial.fit.total.information
    return trial.std[:p] * np.sqrt(np.maximum(1 - np.diag(inverse(H[:p, :p])) / np.diag(inverse(H))[:p], 0))

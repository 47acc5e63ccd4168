"""The search for effects as a whole: what it finds, and what that means for θ̂."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.errors import InputError
from ...data.corrections import Corrections
from ...inference.quadratic import inverse
from ...results import DELAY, HALF_EXPLAINED, POOR_FIT, Effect
from ...work import Work
from ..fit import Fit, start_at
from ..gauss_newton import fitted_from
from ..multistart import most_informative
from ..problem import FitProblem
from ..solution import Solution
from .candidate import Candidate, Size
from .catalogue import candidates_for, with_candidates
from .findings import Findings, effects_of
from .kinds import repeats, sign, timeout
from .motion import motion_in
from .stepwise import Choice, Stepwise
from .trial import Bench, Trial, Variants

PROPOSAL_ROWS = 4000
"""Candidates are first tried on this much of the data."""
CONFIRMATION_ROWS = 50_000
"""The search goes on from there on up to this much."""
MIN_MEMORY_SAMPLES = 16
MAX_MEMORY_SAMPLES = 64
"""The search takes the fit's memory, within these numbers of the fastest output's samples. With less, an
error hides in the noise. With more, the cost has many minima, and few independent stretches to judge by."""
MAX_CANDIDATES = 120
"""A larger model gets the simplest ones."""


class Adopted(NamedTuple):
    """Effects that cannot be corrected in the stored rows, so that θ must be fitted together with them."""

    trial: Trial
    sizes: dict[Candidate, list[Size]]


class Found(NamedTuple):
    findings: Findings
    corrections: Corrections
    """What to change in the rows, for the effects that were adopted."""
    adopted: Adopted | None = None


def is_searchable(solution: Solution) -> bool:
    return (
        solution.fit.problem.model.learning.effects and len(solution.fit.z) > 0 and not solution.never_moved
    )


def search(variants: Variants, solution: Solution, offline: bool) -> Work[Found]:
    """Unless it is `offline`, it adopts only what the stored rows can be corrected for."""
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
        return found._replace(findings=replace(found.findings.followed_by(effects), shift=shift))

    bench = yield from _bench(variants, problem, fit, every_kind=offline and not fit.exact)
    if bench is None:
        return found
    choice = yield from _choose(bench, part, theta, fit.R, offline)
    if not choice.best.candidates:
        return found
    return (yield from _with_the_choice(found, choice, bench, fit, offline))


def _with_repeats(problem: FitProblem) -> Found:
    effects = repeats.find(problem)
    findings = replace(Findings.none(len(problem.model.parameters)), effects=effects)
    return Found(findings, Corrections.adopted(problem.model, effects))


def _bench(variants: Variants, problem: FitProblem, fit: Fit, every_kind: bool) -> Work[Bench | None]:
    """None where the filter diverges, or the model with its candidates would be past the limit of size."""
    model = problem.model
    sample_period = fit.problem.seconds / max(fit.count.max(), 1)
    memory = min(max(fit.memory, MIN_MEMORY_SAMPLES * sample_period), MAX_MEMORY_SAMPLES * sample_period)
    as_written = yield from start_at(problem, fit.estimate, fit.R, memory)
    if as_written.diverged:
        return None
    if fit.exact:
        memory = math.inf
    motion = yield from motion_in(as_written)
    sizes: dict[Candidate, list[Size]] = {}
    for candidate in candidates_for(model):
        if (every_kind or candidate.is_sought_live) and len(sizes) < MAX_CANDIDATES:
            yield None  # a large model has many
            own = candidate.sizes(model, motion)
            if own and all(size.low < size.high for size in own):
                sizes[candidate] = own
    try:
        return Bench(problem, memory, (yield from variants.replayer(sizes)), sizes)
    except InputError:
        return None


def _choose(bench: Bench, part: FitProblem, theta: np.ndarray, R: np.ndarray, at_once: bool) -> Work[Choice]:
    proposal = None
    if part.rows < bench.problem.rows and bench.memory < math.inf:
        proposal = yield from Stepwise(replace(bench, problem=part), at_once).run(theta, R)
    choice = yield from Stepwise(bench, at_once, proposal).run(theta, R)
    if choice.best.fit.white and bench.memory < math.inf:
        # What is left shows only in a free run. That is trusted where it ends with nothing left at all.
        free_run = yield from Stepwise(bench.at_memory(math.inf), at_once, choice).run(theta, R)
        if free_run.best.fit.white:
            return free_run
    return choice


def _with_the_choice(found: Found, choice: Choice, bench: Bench, fit: Fit, offline: bool) -> Work[Found]:
    best = choice.best
    model = bench.problem.model
    effects = [effect for _, effect in with_candidates(model, effects_of(best, best.std, adopted=True))]
    in_the_rows = [effect for effect in effects if _is_a_late_input(effect, bench)]
    if not offline:
        effects = [replace(effect, adopted=effect in in_the_rows) for effect in effects]
    findings = found.findings.followed_by(effects)
    corrections = Corrections.adopted(model, findings.effects)

    doubtful = [choice.plain] if any(effect.at_limit for effect in effects) else []
    shift = np.max([np.abs(trial.theta - best.theta) for trial in (best, *doubtful, *choice.rivals)], axis=0)
    for rival in choice.rivals:
        findings = findings.followed_by(effects_of(rival, rival.std, adopted=False))
    if offline:
        sizes = {one: own for one, own in bench.sizes.items() if one in best.candidates}
        return Found(replace(findings, shift=shift), corrections, Adopted(best, sizes))
    if len(in_the_rows) < len(effects):
        corrected = replace(bench.problem, corrections=corrections)
        refit = yield from fitted_from(corrected, fit.estimate, fit.R, fit.memory)
        shift = np.maximum(shift, np.abs(corrected.replayer.coordinates.theta(refit.estimate) - best.theta))
    return Found(replace(findings, shift=shift, delay_std=_std_from_the_effects(best)), corrections)


def _is_a_late_input(effect: Effect, bench: Bench) -> bool:
    return effect.kind == DELAY and effect.signal in bench.problem.model.inputs and effect.value >= 0


def _std_from_the_effects(trial: Trial) -> np.ndarray:
    """The part of θ's deviations that would go if the effects were known."""
    count = len(trial.theta)
    information = trial.fit.total.information
    with_effects_known = np.diag(inverse(information[:count, :count]))
    with_effects_fitted = np.diag(inverse(information))[:count]
    return trial.std[:count] * np.sqrt(np.maximum(1 - with_effects_known / with_effects_fitted, 0))

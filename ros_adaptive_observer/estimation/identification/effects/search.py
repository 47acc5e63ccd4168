"""The search for effects as a whole: what it finds, and what that means for θ̂."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.errors import InputError
from ...data.corrections import Corrections
from ...inference.quadratic import inverse
from ...results import HALF_EXPLAINED, POOR_FIT, TERM, Effect
from ...work import Work
from ..fit import Fit, start_at
from ..gauss_newton import fitted_from
from ..multistart import most_informative
from ..problem import FitProblem
from ..solution import Solution
from .candidate import Candidate, Size
from .catalogue import candidates_for, with_candidates
from .confirmation import second_chances, within_chance
from .findings import Findings, effects_of, is_in_the_rows
from .kinds import repeats, sign, timeout
from .motion import CourseWatcher, motion_in
from .stepwise import MAX_EFFECTS, Choice, Stepwise
from .trial import Bench, Trial, Variants

PROPOSAL_ROWS = 4000
"""Candidates are first tried on this much of the data."""
CONFIRMATION_ROWS = 50_000
"""The search goes on from there on up to this much."""
MIN_MEMORY_SAMPLES = 16
MAX_MEMORY_SAMPLES = 64
"""The search takes the fit's memory, within these numbers of the fastest output's samples. With less, an
error hides in the noise. With more, the cost has many minima, and few independent stretches to judge by."""
MIN_SHIFT_SIGMAS = 2.0
"""A rival moves θ only by what is beyond the search's own error bars, which may be wide at its memory."""
MAX_CANDIDATES = 250
"""A larger model gets the simplest ones."""
_TOO_MANY_CANDIDATES = (
    "The model is so large that the search for what it lacks left out {} of its candidates."
)
_TOO_MANY_EFFECTS = f"The search for what the model lacks stopped at {MAX_EFFECTS} effects."


class Scope(NamedTuple):
    offline: bool = False
    """If not, it adopts only what the stored rows can be corrected for."""
    every_kind: bool = False
    """If not, it looks only for the kinds that are sought live."""
    among: frozenset[Candidate] | None = None
    """Where an earlier search has been borne out only in part, what is left of it: see `second_chances`."""


class Adopted(NamedTuple):
    """Effects that cannot be corrected in the stored rows, so that θ must be fitted together with them."""

    trial: Trial
    sizes: dict[Candidate, list[Size]]
    sought: frozenset[Candidate]
    """All that the search had to choose from."""


class Found(NamedTuple):
    findings: Findings
    corrections: Corrections
    """What to change in the rows, for the effects that were adopted."""
    adopted: Adopted | None = None


def is_searchable(solution: Solution) -> bool:
    return (
        solution.fit.problem.model.learning.effects and len(solution.fit.z) > 0 and not solution.never_moved
    )


def search(variants: Variants, solution: Solution, scope: Scope) -> Work[Found]:
    """Looks for repeats, then for a time-out or a reversed sign, and then for the effects that are fitted.

    A time-out or a sign ends the search: until the user has mended it, no other effect can be judged.
    """
    offline = scope.offline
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

    try:
        bench = yield from _bench(variants, problem, fit, scope)
    except InputError:
        return _unfinished(found, "The model is too large for the search for what it lacks.", fit)
    if bench is None:
        return found
    if bench.left_out:
        found = _unfinished(found, _TOO_MANY_CANDIDATES.format(bench.left_out), fit)
    choice = yield from _choose(variants, bench, part, fit, offline)
    if len(choice.best.candidates) >= MAX_EFFECTS:
        found = _unfinished(found, _TOO_MANY_EFFECTS, fit)
    if not choice.best.candidates:
        return found
    if offline:
        return _adopting_all(found, choice, bench)
    return (yield from _adopting_late_inputs(found, choice, bench, fit))


def _unfinished(found: Found, reason: str, fit: Fit) -> Found:
    return found if fit.exact else found._replace(findings=replace(found.findings, unfinished=reason))


def _with_repeats(problem: FitProblem) -> Found:
    effects = repeats.find(problem)
    findings = replace(Findings.none(len(problem.model.parameters)), effects=effects)
    return Found(findings, Corrections.adopted(problem.model, effects))


def _bench(variants: Variants, problem: FitProblem, fit: Fit, scope: Scope) -> Work[Bench | None]:
    """None where the fit diverges or no candidate suits. Raises InputError if the model gets too large."""
    model = problem.model
    sample_period = fit.problem.seconds / max(fit.count.max(), 1)
    memory = min(max(fit.memory, MIN_MEMORY_SAMPLES * sample_period), MAX_MEMORY_SAMPLES * sample_period)
    watcher = CourseWatcher(problem)
    as_written = yield from start_at(problem, fit.estimate, fit.R, memory, watcher.add)
    if as_written.diverged:
        return None
    if fit.exact:
        memory = math.inf
    motion = yield from motion_in(as_written, watcher.course())
    every_kind = scope.every_kind and not fit.exact
    sizes: dict[Candidate, list[Size]] = {}
    for candidate in candidates_for(model):
        if (every_kind or candidate.is_sought_live) if scope.among is None else candidate in scope.among:
            yield None  # a large model has many
            own = candidate.sizes(model, motion)
            if own and all(size.low < size.high for size in own):
                sizes[candidate] = own
    if not sizes:
        return None
    simplest = set(sorted(sizes, key=lambda one: one.complexity)[:MAX_CANDIDATES])
    kept = {one: own for one, own in sizes.items() if one in simplest}
    return Bench(problem, memory, (yield from variants.replayer(kept)), kept, len(sizes) - len(kept))


def _choose(variants: Variants, bench: Bench, part: FitProblem, fit: Fit, offline: bool) -> Work[Choice]:
    """`part` has the rows on which candidates are first tried, and `fit` is to the model as it is written."""
    theta = fit.problem.replayer.coordinates.theta(fit.estimate)
    proposal = None
    if part.rows < bench.problem.rows and bench.memory < math.inf:
        proposal = yield from Stepwise(replace(bench, problem=part), offline).run(theta, fit.R)
    on_all_rows = bench
    # The final fit will want this kernel anyway. Its process noise differs slightly from the other's, which
    # could decide between trials whose residuals are white.
    if offline and proposal and proposal.best.candidates and not proposal.best.fit.white:
        lean_replayer = yield from variants.replayer(bench.among(proposal.best.candidates).sizes)
        on_all_rows = replace(bench, lean_replayer=lean_replayer)
    choice = yield from Stepwise(on_all_rows, offline, proposal).run(theta, fit.R)
    if choice.best.fit.white and bench.memory < math.inf:
        # What is left shows only in a free run. That is trusted where it ends with nothing left at all.
        free_run = yield from Stepwise(bench.at_memory(math.inf), offline, choice).run(theta, fit.R)
        if free_run.best.fit.white:
            return free_run
    return choice


def _adopting_all(found: Found, choice: Choice, bench: Bench) -> Found:
    best = choice.best
    findings = _with_the_choice(found.findings, choice, _effects_in_order(best))
    corrections = Corrections.adopted(bench.problem.model, findings.effects)
    return Found(
        findings, corrections, Adopted(best, bench.among(best.candidates).sizes, frozenset(bench.sizes))
    )


def _adopting_late_inputs(found: Found, choice: Choice, bench: Bench, fit: Fit) -> Work[Found]:
    """The other effects are only reported, with how far they would move the θ̂ of `fit`."""
    model = bench.problem.model
    at_its_memory = choice.best
    if not all(is_in_the_rows(effect, model.inputs) for effect in _effects_in_order(choice.best)):
        best = choice.best
        at_its_memory = yield from bench.at_memory(fit.memory).trial(best.theta, best.values, best.fit.R)
        if at_its_memory.fit.diverged:
            return found
        if refuted := within_chance(at_its_memory, at_its_memory.std):
            bench = bench.among(second_chances(bench.sizes, best, refuted))
            choice = yield from Stepwise(bench, at_once=False).run(choice.plain.theta, fit.R)
            if not choice.best.candidates:
                return found
            return (yield from _adopting_late_inputs(found, choice, bench, fit))

    effects = [
        replace(one, adopted=is_in_the_rows(one, model.inputs)) for one in _effects_in_order(choice.best)
    ]
    findings = _with_the_choice(found.findings, choice, effects)
    corrections = Corrections.adopted(model, findings.effects)
    if at_its_memory is not choice.best:
        corrected = replace(bench.problem, corrections=corrections)
        refit = yield from fitted_from(corrected, fit.estimate, fit.R, fit.memory)
        shift = np.abs(corrected.replayer.coordinates.theta(refit.estimate) - at_its_memory.theta)
        findings = replace(findings, shift=np.maximum(findings.shift, shift))
    return Found(replace(findings, delay_std=_std_from_the_effects(at_its_memory)), corrections)


def _effects_in_order(trial: Trial) -> list[Effect]:
    effects = effects_of(trial, trial.std, adopted=True)
    return [effect for _, effect in with_candidates(trial.fit.problem.model, effects)]


def _with_the_choice(findings: Findings, choice: Choice, effects: list[Effect]) -> Findings:
    """Adds the best trial's `effects` and those of its rivals, and how far they disagree on θ."""
    best = choice.best
    findings = findings.followed_by(effects)
    # Another form of a saturation that is named already would be no news.
    named = {(effect.kind, effect.signal) for effect in effects if effect.kind != TERM}
    for rival in choice.rivals:
        own = effects_of(rival, rival.std, adopted=False)
        findings = findings.followed_by(one for one in own if (one.kind, one.signal) not in named)
    others = [*choice.rivals, choice.plain] if any(effect.at_limit for effect in effects) else choice.rivals
    shift = np.max([np.abs(trial.theta - best.theta) for trial in (best, *others)], axis=0)
    is_beyond_chance = shift > MIN_SHIFT_SIGMAS * best.std[: len(shift)]
    return replace(findings, shift=np.where(is_beyond_chance, shift, 0))


def _std_from_the_effects(trial: Trial) -> np.ndarray:
    """The part of θ's deviations that would go if the effects were known."""
    count = len(trial.theta)
    information = trial.fit.total.information
    with_effects_known = np.diag(inverse(information[:count, :count]))
    with_effects_fitted = np.diag(inverse(information))[:count]
    return trial.std[:count] * np.sqrt(np.maximum(1 - with_effects_known / with_effects_fitted, 0))

"""The whole fit to a recording as one function: the search for effects, θ, the memory and the error bars."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.model import Model
from ..data.noise import NoiseMeter
from ..results import Effect
from ..work import complete
from .assessment import Assessment, Context, assess
from .data import Data
from .effects.candidate import Candidate
from .effects.confirmation import refuted, second_chances
from .effects.curves import curves_of
from .effects.findings import Findings, effects_of
from .effects.search import Found, Scope, is_searchable, search
from .effects.trial import Bench, Variants
from .first_angles import with_first_angles
from .fit import Fit, start_at
from .prior import Prior
from .problem import FitProblem
from .replayer import Replayer
from .solution import Effort, Solution, solve

MAJOR_EFFECT_VARIANCE_RATIO = 10.0
"""An effect that lowers an output's residual variance by this factor may change which memory is best."""


@dataclass(frozen=True, eq=False)
class Settings:
    thorough: bool = False
    """Whether to try every memory, even where the start's searches have agreed."""
    seeks_terms: bool = True
    """Whether to look for the kinds of effect that are not sought live."""
    context: Context | None = None
    """What else bears on the statuses and the error bars."""


@dataclass(frozen=True, eq=False)
class Start:
    """An earlier solution to go on from, such as the live learner's."""

    solution: Solution
    effects: tuple[Effect, ...]
    """Those that were found with it."""
    variants: Variants
    """The kernels for the search for effects, so that none is built twice."""


@dataclass(frozen=True, eq=False)
class Identification:
    parameters: Assessment
    """The values, their covariance and their statuses. They allow for the effects that were adopted."""
    findings: Findings
    solution: Solution
    """Of the model as it is written, at those values. A live learner can go on from it."""
    rows: int
    """Of the data, less any that the effects had been misled by."""


def identify(
    model: Model,
    data: Data,
    prior: Prior | None = None,
    settings: Settings | None = None,
    start: Start | None = None,
) -> Identification | None:
    """Fits the model's parameters to all of `data`. Returns None where the filter diverges at every memory.

    The default prior is the model's own `initial` and `std`.
    """
    prior = prior or Prior.of(model)
    settings = settings or Settings()
    replayer = start.solution.fit.problem.replayer if start else Replayer(model)
    problem = FitProblem(replayer, data.windows, prior, data.noise_floor, data.silence, data.corrections)
    start = start or _first_start(problem)
    if start is None:
        return None
    problem = complete(with_first_angles(problem, start.solution.fit.estimate, start.solution.fit.R))
    scope = Scope(offline=True, every_kind=settings.seeks_terms)
    while True:
        fit = _fit_at_the_start(problem, start)
        found = _look_for_effects(fit, start, scope)
        problem = replace(problem, corrections=found.corrections)
        solutions = _solve_with_effects(problem, start, found, fit)
        if solutions is None:
            solutions = _solve_as_written(problem, start, found.findings, settings)
        if solutions is None:
            return None
        if found.adopted and solutions.refuted:
            trial, _, sought = found.adopted
            scope = scope._replace(among=second_chances(sought, trial, solutions.refuted))
            continue
        if not (found.findings.effects and solutions.full.fit.problem.rows < problem.rows):
            break
        # A disturbance has been left out, and the effects may have been its own.
        problem = replace(problem, windows=solutions.full.fit.problem.windows)
    findings = solutions.findings.with_timeouts_among(start.effects)
    parameters = Assessment.before_any_data(model)
    if model.parameters:
        context = settings.context or Context(np.zeros(len(model.parameters)))
        if findings.explain_everything:  # what seemed to disagree was their doing
            context = context._replace(disagreement=np.zeros(len(model.parameters)))
        parameters = assess(solutions.full, findings, context)
    return Identification(parameters, findings, solutions.as_written, problem.rows)


@dataclass(frozen=True, eq=False)
class _Solutions:
    full: Solution
    """Its z goes on past θ with the sizes of any effects that were fitted."""
    as_written: Solution
    findings: Findings
    refuted: frozenset[Candidate] = frozenset()
    """The effects that the full solution does not bear out."""


def _first_start(problem: FitProblem) -> Start | None:
    blank = Solution.blank(problem.replayer, problem.prior, NoiseMeter(problem.model))
    noise = replace(blank.fit.noise, R=problem.sensor_noise**2)
    solution = complete(solve(problem, replace(blank, fit=replace(blank.fit, noise=noise)), Effort.SEARCH))
    return Start(solution, (), Variants(problem.model)) if solution else None


def _fit_at_the_start(problem: FitProblem, start: Start) -> Fit:
    fit = start.solution.fit
    return complete(start_at(problem, fit.estimate, fit.R, fit.memory or problem.model.window))


def _look_for_effects(fit: Fit, start: Start, scope: Scope) -> Found:
    if not is_searchable(start.solution) or fit.diverged or not fit.problem.is_established:
        return Found(Findings.none(len(fit.z)), fit.problem.corrections)
    return complete(search(start.variants, replace(start.solution, fit=fit), scope))


def _solve_as_written(
    problem: FitProblem, start: Start, findings: Findings, settings: Settings
) -> _Solutions | None:
    # Searches that agree have tried the other memories already, unless other effects have changed the data.
    same_effects = findings.adopted == Findings.adopted_among(start.effects)
    known = start.solution.searches_agree and same_effects and not settings.thorough
    solution = complete(solve(problem, start.solution, Effort.SEARCH if known else Effort.THOROUGH))
    return _Solutions(solution, solution, findings) if solution else None


def _solve_with_effects(problem: FitProblem, start: Start, found: Found, without: Fit) -> _Solutions | None:
    """Fits θ together with the sizes of the effects. None where no effect needs that, or it diverges."""
    if found.adopted is None:
        return None
    trial, sizes, _ = found.adopted
    bench = Bench(problem, trial.fit.memory, complete(start.variants.replayer(sizes)), sizes)
    first = complete(bench.started(trial.theta, trial.values, trial.fit.R))
    major = trial.fit.white or bool((without.R > MAJOR_EFFECT_VARIANCE_RATIO * trial.fit.R).any())
    begun = replace(
        Solution.starting(first),
        drift_lag=np.append(start.solution.drift_lag, np.zeros(len(first.z) - len(trial.theta))),
        good_memories=start.solution.good_memories,
        searches_agree=not major,
    )
    # A better model can be trusted at least as long. One that needs a shorter memory has a worse free run.
    larger = replace(first.problem, least_memory=start.solution.fit.memory)
    full = complete(solve(larger, begun, Effort.SEARCH))
    as_written = _without_the_effects(full, problem, start.solution) if full else None
    if full is None or as_written is None:
        return None
    final = replace(trial, fit=full.fit)
    std = np.sqrt(np.diag(full.covariance)) * full.fit.problem.replayer.coordinates.slope(final.parameters)
    findings = found.findings.with_newer(effects_of(final, std, adopted=True))
    searched = replace(bench, problem=replace(problem, windows=trial.fit.problem.windows))
    findings = replace(
        findings, curves=complete(curves_of(final, searched)), explain_everything=full.fit.white
    )
    return _Solutions(full, as_written, findings, complete(refuted(final, std, without)))


def _without_the_effects(full: Solution, problem: FitProblem, start: Solution) -> Solution | None:
    """The model as it is written, replayed at the θ that allows for its effects."""
    count = len(start.fit.z)
    fit = complete(
        start_at(problem, full.fit.estimate[:count], full.fit.R, start.fit.memory or full.fit.memory)
    )
    if fit.diverged:
        return None
    by_memory = tuple(replace(one, z=one.z[:count]) for one in full.by_memory)
    return replace(
        start,
        fit=fit,
        inflation=replace(start.inflation, rests_on_one_block=full.inflation.rests_on_one_block[:count]),
        by_memory=by_memory,
        explained=full.explained,
        model_error=full.model_error,
        searches_agree=False,
    )

"""The learner's two long jobs, as functions of its state: a new fit, and the last fit to a recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.rest import resting
from ...results import DELAY, TIMEOUT
from ...standards import CLEARLY
from ...work import Work, complete
from . import changes
from .effects.fitted import Variants, posed
from .effects.search import Findings, search
from .fit import Problem, start_at
from .objective import Silence
from .solution import Effort, Solution, solve
from .state import State, assessed
from .variant import EVERY_INPUT


def prepared(problem: Problem, state: State, floor: np.ndarray) -> Problem:
    """Less its rests, and with what the data now says of the sensors and the inputs."""
    if not problem.windows:
        return problem
    model = problem.replayer.model
    idle = resting(problem.windows, round(model.default_window * model.sample_rate))
    windows = tuple(window for window, rests in zip(problem.windows, idle, strict=True) if not rests)
    problem = replace(problem, windows=windows, floor=floor)
    if state.solution.still:  # what was folded of a rest is noise
        problem = replace(problem, prior=problem.prior.unfolded(), links=())
    _, mean, variance = problem.moments[:, : len(model.inputs)]
    crossing = model.plant.crossing_rate(np.array([mean, np.sqrt(3 * variance)]), state.assessment.values)
    return replace(problem, silence=Silence(crossing, state.solution.fit.colour))


def renewed(
    problem: Problem, state: State, variants: Variants, effort: Effort
) -> Work[tuple[Solution | None, Findings | None]]:
    """Before every other climb it looks for effects, once there is enough data."""
    start, findings = state.solution, None
    if effort > Effort.RUNG and state.tested and changes.established(start.fit) and not state.searched_last:
        findings = state.findings
        if _searchable(start):
            findings, corrections, _ = yield from search(variants, start, offline=False)
            findings, problem = _with_timeouts(findings, [state]), replace(problem, corrections=corrections)
            start = replace(start, settled=start.settled and _kinds(findings) == _kinds(state.findings))
    return (yield from solve(problem, start, effort)), findings


def polished(
    problem: Problem,
    states: Sequence[State],
    variants: Variants,
    disputed: np.ndarray,
    prior_share: float | None,
) -> State | None:
    """The first of the states, with the fit to all their recordings, which `problem` holds."""
    state = states[0]
    start, findings, trial = state.solution, Findings.none(len(disputed)), None
    fit = complete(
        start_at(problem, start.fit.estimate, start.fit.R, start.fit.memory or problem.replayer.model.window)
    )
    if _searchable(start) and np.isfinite(fit.cost) and changes.established(fit):
        findings, corrections, trial = complete(search(variants, replace(start, fit=fit), offline=True))
        problem = replace(problem, corrections=corrections)
    own = whole = None
    if trial:
        larger, z = complete(posed(variants, problem, trial.theta, trial.values))
        first = complete(start_at(larger, z, trial.fit.R, trial.fit.memory))
        lag = np.append(start.lag, np.zeros(len(trial.keys)))
        # An effect that was most of the misfit changes which memory is best. A lesser one hardly does.
        much = bool((CLEARLY * trial.fit.R < fit.R).any()) or trial.fit.white
        begun = replace(
            Solution.starting(first, start.filter), lag=lag, memories=start.memories, settled=not much
        )
        whole = complete(solve(larger, begun, Effort.CLIMB))
    if trial and whole:
        findings, own = _refined(findings, whole, trial.keys), _without_the_effects(whole, problem, start)
    # Live climbs that agree have tried the rest of the ladder already, unless the data is now another.
    known = start.settled and len(states) == 1 and _kinds(findings) == _kinds(state.findings)
    whole = whole if own else complete(solve(problem, start, Effort.CLIMB if known else Effort.THOROUGH))
    if whole is None:
        return None
    if findings.effects and whole.fit.problem.rows < problem.rows:  # they may be those of a disturbance
        return polished(
            replace(problem, windows=whole.fit.problem.windows), states, variants, disputed, prior_share
        )
    doubted = any(one.doubted for one in states)
    state = replace(
        state, solution=own or whole, findings=_with_timeouts(findings, states), disputed=disputed
    )
    state = replace(
        state, doubted=doubted, tested=True, searched=True, climbed=problem.rows, fresh=0, refitted=0
    )
    return assessed(state, prior_share, whole)


def _searchable(solution: Solution) -> bool:
    return (
        solution.fit.problem.replayer.model.learning.effects
        and len(solution.fit.z) > 0
        and not solution.still
    )


def _kinds(findings: Findings) -> set[tuple[str, str]]:
    return {(effect.kind, effect.signal) for effect in findings.effects if effect.adopted}


def _with_timeouts(findings: Findings, states: Sequence[State]) -> Findings:
    """The windows that showed a time-out were left out, so no later search would find it again."""
    effects = {(effect.kind, effect.signal): effect for effect in findings.effects}
    for effect in (effect for state in states for effect in state.findings.effects if effect.kind == TIMEOUT):
        effects.setdefault((effect.kind, effect.signal), effect)
    return replace(findings, effects=tuple(effects.values()))


def _refined(findings: Findings, whole: Solution, keys: Sequence[tuple[str, str]]) -> Findings:
    """With the effects' sizes from the fit to all the data."""
    coordinates = whole.fit.problem.replayer.coordinates
    values = coordinates.theta(whole.fit.estimate)
    std = np.sqrt(np.diag(whole.covariance)) * coordinates.slope(values)
    places = {key: k for k, key in enumerate(keys, len(values) - len(keys))}
    if (DELAY, EVERY_INPUT) in places:  # the delays are sums, which the search has worked out well enough
        places = {key: k for key, k in places.items() if key[0] != DELAY}
    effects = (
        one
        if (k := places.get((one.kind, one.signal))) is None
        else replace(one, value=float(values[k]), std=float(std[k]))
        for one in findings.effects
    )
    return replace(findings, effects=tuple(effects))


def _without_the_effects(whole: Solution, problem: Problem, start: Solution) -> Solution | None:
    """What a live learner can go on from: the model as written, at the θ that allows for its effects."""
    p = len(start.fit.z)
    fit = complete(
        start_at(problem, whole.fit.estimate[:p], whole.fit.R, start.fit.memory or whole.fit.memory)
    )
    rungs = tuple(replace(rung, z=rung.z[:p]) for rung in whole.rungs)
    return (
        replace(start, fit=fit, rungs=rungs, explained=whole.explained, settled=False)
        if np.isfinite(fit.cost)
        else None
    )

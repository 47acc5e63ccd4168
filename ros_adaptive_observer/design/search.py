"""From a model to a certified design: the bounds, the outputs, the inequality, the rate and the lₖ."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..certificate.bounds import Terms
from ..certificate.gains import STEP, VERTEX, Design, Gains, direct_injection, needed_columns
from ..certificate.inequalities import MAX_VERTEX_ENTRIES
from ..model.errors import InputError
from ..model.integrator import is_explicit
from ..model.model import Model
from .injection import search_injection
from .outputs import Choice, choose_outputs
from .rates import HALVINGS, SAMPLES_PER_TIME_CONSTANT, halve_until_feasible
from .synthesis import SLACK, Problem, form_for, synthesise
from .visibility import Blind, blind_spot

SMALL = 8
"""Up to this many states an inequality is solved in a moment, so that a search can afford dozens."""
_WORTHWHILE = 4
"""A gain on a nonlinear output brings that output's noise and model error, so it must speed up this much."""
PATIENCE = 20.0
"""The seconds after which a search over changed models tries no further one."""


def default_rate(model: Model) -> float:
    # The paper's law learns from the observer's state, which must follow the plant and not the model.
    return model.sample_rate / SAMPLES_PER_TIME_CONSTANT * (5 if model.learning.method == "integral" else 1)


def pose(model: Model, lmi: str, gains: Gains | None, groups: int = 1) -> Problem:
    """The problem for the given gains, or for lₖ = C⁺ and a free L. Raises NoBoundError."""
    plant = model.plant
    injection = gains.injection if gains else np.array([direct_injection(plant)] * groups)
    nonlinear = gains.nonlinear if gains else ()
    bounds = Terms(plant, len(injection), nonlinear).bounds(needed_columns(plant, injection))
    entries = int((bounds.high > bounds.low).sum())
    if lmi == VERTEX and entries > MAX_VERTEX_ENTRIES:
        raise InputError(
            f"{model.source}: the vertex form takes up to {MAX_VERTEX_ENTRIES} uncertain entries of the "
            f"Jacobian, and this model has {entries}. Use --lmi multiplier."
        )
    if lmi == STEP and not is_explicit(plant.substeps):
        raise InputError(
            f"{model.source}: the step form is for Runge-Kutta, and this model is too stiff for that. "
            "Leave out --lmi step."
        )
    form = form_for(bounds) if lmi == "auto" else lmi
    return Problem(model, bounds, injection, form, gains.L if gains else None, nonlinear)


def blind(problem: Problem) -> Blind | None:
    return blind_spot(problem.model.plant, problem.bounds)


def ceiling(problem: Problem) -> float:
    """A decay rate that no gain can reach."""
    spot = blind(problem)
    return min(spot.rate / (1 + SLACK) if spot else math.inf, problem.radius)


def at_rate(problem: Problem, rate: float, lmi: str) -> Design | None:
    """A design at this rate, with other injection gains if they are free and the model is small."""
    searchable = problem.L is None and len(problem.model.states) <= SMALL
    design = synthesise(problem, rate) or (search_injection(problem, rate) if searchable else None)
    return design or next(
        filter(None, (synthesise(other, rate) for other in _in_step_form([problem], lmi))), None
    )


def fastest_halving(
    problem: Problem, start: float, attempt: Callable[[Problem, float], Design | None] = synthesise
) -> Design | None:
    limit = ceiling(problem)
    if limit <= 0:
        return None
    if start >= limit:
        start /= 2 ** (math.floor(math.log2(start / limit)) + 1)
    return halve_until_feasible(lambda rate: attempt(problem, rate), start)


def solve(problem: Problem) -> Design | None:
    """A design at the model's decay rate or, where it gives none, at the default halved until feasible."""
    rate = problem.model.observer.decay_rate
    if rate is None:
        return fastest_halving(problem, default_rate(problem.model))
    return synthesise(problem, rate) if rate < ceiling(problem) else None


def search(problem: Problem, lmi: str, thorough: bool = True) -> Design | Choice:
    """A design from the first of these that has one, or else the outputs that were tried.

    The linear outputs; the nonlinear ones too, which also win if they are much faster; if `thorough`, more
    vertices and other injection gains; the step form.
    """
    model, design = problem.model, solve(problem)
    worthwhile = _WORTHWHILE * decay_rate_of(design)
    if design and (model.observer.decay_rate or worthwhile > default_rate(model)):
        return design
    choice = choose_outputs(problem, lmi)
    problems = [problem] if choice.problem is problem else [problem, choice.problem]
    for wider in problems[1:]:
        if not design or (worthwhile < ceiling(wider) and synthesise(wider, worthwhile)):
            design = max(design, solve(wider), key=decay_rate_of)
    for other in problems if thorough and len(model.states) <= SMALL else ():
        design = design or _try_harder(other, lmi)
    for other in _in_step_form(problems[::-1], lmi):
        design = design or solve(other)
    return design or choice


def decay_rate_of(design: Design | None) -> float:
    return design.certificate.decay_rate if design and design.certificate else 0.0


def holds_at(problem: Problem, rate: float) -> bool:
    """Whether `search` would reach this rate without being thorough."""
    if rate < ceiling(problem) and synthesise(problem, rate):
        return True
    wider = choose_outputs(problem, "auto").problem
    others = [wider] * (wider is not problem)
    others += _in_step_form([*others, problem], "auto")
    return any(rate < ceiling(other) and synthesise(other, rate) for other in others)


def _in_step_form(problems: list[Problem], lmi: str) -> list[Problem]:
    possible = lmi == "auto" and is_explicit(problems[0].model.plant.substeps)
    return [dataclasses.replace(problem, form=STEP) for problem in problems if possible]


def _try_harder(problem: Problem, lmi: str) -> Design | None:
    model = problem.model
    asked, limit = model.observer.decay_rate, ceiling(problem)
    if limit <= (asked or 0):
        return None
    rate = asked or min(default_rate(model), limit) / 2**HALVINGS
    if lmi == "auto" and problem.form != VERTEX and problem.system.radii.size <= 8:
        tighter = dataclasses.replace(problem, form=VERTEX)
        if synthesise(tighter, rate):
            return solve(tighter)
    if problem.L is not None or problem.nonlinear or lmi == STEP:
        return None
    design = search_injection(problem, rate)
    if design is None:
        split = pose(model, "auto" if lmi == VERTEX else lmi, None, groups=3)
        if (split.bounds.high > split.bounds.low).any(axis=(1, 2)).sum() > 1 and lmi in ("auto", split.form):
            problem, design = split, search_injection(split, rate)
    if design and design.gains and asked is None:
        return solve(dataclasses.replace(problem, injection=design.gains.injection)) or design
    return design

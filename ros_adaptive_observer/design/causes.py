"""Why a problem has no certificate, in the names of the model file."""

from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from ..certificate.bounds import Terms
from ..certificate.enclosure import Unbounded, enclose
from ..model.model import Model
from .search import blind, ceiling
from .synthesis import Problem
from .visibility import Blind


@dataclass(frozen=True)
class Failure:
    cause: str
    """One sentence."""
    problem: Problem | None = None
    """None where the Jacobian has no bounds."""
    suspects: dict[str, float] = field(default_factory=dict)
    """Names whose range holds a value that does harm, and that value."""
    unseen: tuple[str, ...] = ()


def diagnose(problem: Problem) -> Failure:
    model, spot = problem.model, blind(problem)
    rate = model.observer.decay_rate
    if spot and ceiling(problem) <= (rate or 0) and spot.rate < problem.radius:
        return _unseen(problem, spot)
    pace = f"at a decay rate of {rate:g} 1/s" if rate else "at any decay rate"
    if problem.L is not None:
        return Failure(f"No P shows that these gains work over all the ranges {pace}.", problem)
    cause = f"No gain was found that works over all the ranges {pace} and {model.sample_rate:g} Hz"
    if widest := widest_entries(problem):
        k, i, j = widest[0]
        names, bounds = list(model.states), problem.bounds
        cause += (
            f"; the slope of dynamics.{names[i]} in {names[j]} varies from "
            f"{bounds.low[k, i, j]:.3g} to {bounds.high[k, i, j]:.3g}"
        )
    return Failure(cause + ".", problem)


def widest_entries(problem: Problem) -> list[tuple[int, ...]]:
    """The uncertain entries (group, row, column), the most troublesome first."""
    system = problem.scaling(problem.model.sample_rate / 50).system(problem.system)
    entries = np.transpose(system.entries)[np.argsort(-system.radii, kind="stable")]
    return list(map(tuple, entries.tolist()))


def _unseen(problem: Problem, spot: Blind) -> Failure:
    model = problem.model
    names = tuple(list(model.states)[j] for j in spot.states)
    states, outputs = ", ".join(names), ", ".join(list(model.outputs)[k] for k in model.plant.linear)
    fate = f"decays at only {spot.rate:.3g} 1/s" if spot.rate > 0 else "need not decay"
    if not outputs:
        cause = f"No output is linear in the states, and left to itself the error in {states} {fate}."
        return Failure(cause, problem, unseen=names)
    if not spot.lost:
        return Failure(
            f"{states} cannot be seen in {outputs}, and an error there {fate}.", problem, {}, names
        )
    terms = Terms(model.plant)
    zeros = [name for i, j in spot.lost for name in _zeros(model, terms, terms.slopes[0][i, j])]
    if zeros:
        cause = f"{zeros[0]}'s range holds 0, where {states} cannot be seen in {outputs}."
    else:
        row, column = (list(model.states)[k] for k in spot.lost[0])
        cause = (
            f"The slope of dynamics.{row} in {column} may be 0, where {states} cannot be seen in {outputs}."
        )
    return Failure(cause, problem, dict.fromkeys(zeros, 0.0), names)


def _zeros(model: Model, terms: Terms, slope: Any) -> list[str]:
    """The names, parameters first, whose range holds 0 and which make `slope` vanish there."""
    found = []
    for name, quantity in {**model.parameters, **model.states, **model.inputs}.items():
        symbol = model.plant.symbols[name]
        if quantity.range[0] <= 0 <= quantity.range[1] and ca.depends_on(slope, symbol):
            try:
                if enclose(ca.substitute(slope, symbol, ca.SX(0)), terms.ranges) == (0, 0):
                    found.append(name)
            except Unbounded:
                continue
    return found

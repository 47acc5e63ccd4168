"""Why a problem has no certificate, in the names of the model file."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..certificate.bounds import Terms, row_names
from .outputs import Choice
from .search import blind, ceiling
from .synthesis import Problem
from .visibility import Blind, zeros


@dataclass(frozen=True)
class Failure:
    cause: str
    """A sentence, and one for each output that could not be used."""
    problem: Problem | None = None
    """None where the Jacobian has no bounds."""
    suspects: dict[str, float] = field(default_factory=dict)
    """Names whose range holds a value that does harm, and that value."""
    unseen: tuple[str, ...] = ()


def diagnose(choice: Choice) -> Failure:
    failure = _cause(choice.problem)
    cause = " ".join([failure.cause, *choice.left_out])
    return replace(failure, cause=cause, suspects={**failure.suspects, **choice.suspects})


def _cause(problem: Problem) -> Failure:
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
        row, bounds = row_names(model.plant, problem.nonlinear)[i], problem.bounds
        cause += (
            f"; the slope of {row} in {list(model.states)[j]} varies from "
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
    states = ", ".join(names)
    outputs = ", ".join(list(model.outputs)[k] for k in (*model.plant.linear, *problem.nonlinear))
    fate = f"decays at only {spot.rate:.3g} 1/s" if spot.rate > 0 else "need not decay"
    if not outputs:
        cause = f"The observer can use no output, and left to itself the error in {states} {fate}."
        return Failure(cause, problem, unseen=names)
    if not spot.lost:
        return Failure(
            f"{states} cannot be seen in {outputs}, and an error there {fate}.", problem, {}, names
        )
    terms = Terms(model.plant, 1, problem.nonlinear)
    blamed = [name for i, j in spot.lost for name in zeros(terms, i, j)]
    if blamed:
        cause = f"{blamed[0]}'s range holds 0, where {states} cannot be seen in {outputs}."
    else:
        row, column = terms.names[spot.lost[0][0]], list(model.states)[spot.lost[0][1]]
        cause = f"The slope of {row} in {column} may be 0, where {states} cannot be seen in {outputs}."
    return Failure(cause, problem, dict.fromkeys(blamed, 0.0), names)

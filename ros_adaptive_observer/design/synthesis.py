"""One linear matrix inequality: the gain L and its certificate, for fixed injection gains and decay rate.

Among the gains that can be certified it takes the least noisy: the least tr(LᵀPL) with P ⪰ I, which bounds
the variance that white output noise leaves in x̂. The step form is not linear in L, so it takes the least
noisy gain for continuous time, and then looks for the P that certifies it.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..certificate.bounds import Bounds
from ..certificate.check import CHECK_MARGIN, inequality_fault
from ..certificate.gains import MULTIPLIER, STEP, VERTEX, Certificate, Design, Gains, leftover, step_rate
from ..certificate.inequalities import ErrorSystem, multiplier_conditions, step_conditions, vertex_conditions
from ..model.model import Model
from .scaling import Scaling, balance
from .sdp import Values, minimise
from .time_limit import current_limit

SLACK = 0.005
"""The share by which a design beats its decay rate, so that the solver's tolerance cannot undo it."""
_DESIGN_MARGIN = 30 * CHECK_MARGIN
_RESCALINGS = 3
_LARGE = 12
_LEADS = (1.25, 1.0)
"""The step form tries the gains for these multiples of the rate. The first leaves room for the integrator."""


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    bounds: Bounds
    injection: np.ndarray
    form: str
    L: np.ndarray | None = None
    """The effective gain, where it is given and only its certificate is sought."""
    nonlinear: tuple[int, ...] = ()
    """The outputs that have rows in the bounds."""

    @cached_property
    def system(self) -> ErrorSystem:
        plant = self.model.plant
        return ErrorSystem(self.bounds.low, self.bounds.high, leftover(plant, self.injection), plant.C)

    @property
    def radius(self) -> float:
        return step_rate(self.model.plant)

    def scaling(self, decay_rate: float) -> Scaling:
        return balance(self.system, self.model.plant.states.half, decay_rate, self.radius)


def form_for(bounds: Bounds) -> str:
    """The vertex form is the tighter, but has a pair of inequalities for each of 2^m corners."""
    entries, states = int((bounds.high > bounds.low).sum()), bounds.low.shape[-1]
    return VERTEX if entries == 0 or (entries <= 6 and 2**entries * states**4 <= 100_000) else MULTIPLIER


def multiplier_shapes(form: str, system: ErrorSystem) -> dict[str, tuple[int, ...] | int]:
    rows, entries = (0, 0) if form == VERTEX else system.rows.shape
    return {"per_entry": (2, entries), "per_row": (2, rows)}


def conditions(
    form: str, system: ErrorSystem, values: Values, decay_rate: float, radius: float, excess: np.ndarray
) -> list[np.ndarray]:
    """The conditions on P, R (or L, in the step form) and the multipliers, with `excess` allowed in He(N)."""
    P, n = values["P"], len(values["P"])
    if form == VERTEX:
        stacks, links = vertex_conditions(system, P, values["R"], decay_rate, radius), []
    else:
        per_entry, per_row = values["per_entry"], values["per_row"]
        stated, gain = (
            (step_conditions, values["L"]) if form == STEP else (multiplier_conditions, values["R"])
        )
        stacks = stated(system, P, gain, decay_rate, radius, per_entry, per_row)
        links = [
            _arrow(per_row[:, i], system.radii[row] * (1 + 1e-4), per_entry[:, row])
            for i, row in enumerate(system.rows)
        ]
    for stack in stacks:
        stack[:, :n, :n] += 2 * SLACK * decay_rate * P - excess
    return stacks + links


def _arrow(per_row: np.ndarray, radii: np.ndarray, per_entry: np.ndarray) -> np.ndarray:
    """1/μ ≥ Σ ρ²/λ, as an inequality that is linear in μ and λ."""
    arrow = np.column_stack([per_row, per_entry])[:, None, :] * np.eye(1 + radii.size)
    arrow[:, 0, 1:] = arrow[:, 1:, 0] = per_row[:, None] * radii
    return -arrow


def synthesise(problem: Problem, decay_rate: float) -> Design | None:
    """A design that has passed the check of its inequalities, or None."""
    current_limit().begin_attempt(problem.form, decay_rate)
    if problem.form == STEP and problem.L is None:
        return _synthesise_for_step(problem, decay_rate)
    scaling = problem.scaling(decay_rate)
    # The disc takes most of the time. A large problem is first solved without it, which often settles it.
    first = [False] if len(problem.model.states) > _LARGE and problem.form != STEP else []
    for disc in first + [True] * _RESCALINGS:
        values = _solve(problem, scaling, decay_rate, disc)
        if values is None or np.linalg.eigvalsh(values["P"]).min() <= 0:
            return None
        P = values["P"]
        L = np.linalg.solve(P, values["R"]) * scaling.gain if problem.L is None else problem.L
        multipliers = values["per_entry"][[0, int(disc)]]
        if multipliers.size:
            multipliers = multipliers * scaling.pace / scaling.states[problem.system.entries[2]] ** 2
        unscaled = P / np.outer(scaling.states, scaling.states)
        gains = Gains(L, problem.injection, problem.nonlinear)
        certificate = Certificate(problem.form, decay_rate, unscaled, problem.bounds, multipliers)
        if not inequality_fault(problem.model.plant, gains, certificate, _DESIGN_MARGIN):
            return Design(problem.model, gains, certificate)
        if disc:  # the answer was too inexact, but it shows in which coordinates P is of even size
            evened = np.sqrt(np.diag(P) / np.diag(P).min())
            scaling = dataclasses.replace(scaling, states=scaling.states / evened)
    return None


def _synthesise_for_step(problem: Problem, decay_rate: float) -> Design | None:
    continuous = dataclasses.replace(problem, form=MULTIPLIER)
    for rate in (lead * decay_rate for lead in _LEADS):
        scaling = problem.scaling(rate)
        values = _solve(continuous, scaling, rate, disc=False)
        if values is not None and np.linalg.eigvalsh(values["P"]).min() > 0:
            L = np.linalg.solve(values["P"], values["R"]) * scaling.gain
            if design := synthesise(dataclasses.replace(problem, L=L), decay_rate):
                return design
    return None


def _solve(problem: Problem, scaling: Scaling, decay_rate: float, disc: bool) -> Values | None:
    system, pace = scaling.system(problem.system), scaling.pace
    outputs, n = system.seen.shape
    given = None if problem.L is None else problem.L / scaling.gain
    shapes = {"P": n, **multiplier_shapes(problem.form, system)}
    if given is None:
        shapes.update(R=(n, outputs), noise=outputs)

    def stacks(values: Values) -> list[np.ndarray]:
        P, extra = values["P"], [(np.eye(n) - values["P"])[None]]
        if given is None:
            extra.append(-np.block([[P, values["R"]], [values["R"].T, values["noise"]]])[None])
        else:
            values = {**values, "L": given, "R": P @ given}
        radius = problem.radius / pace * (1 - SLACK)
        found = conditions(problem.form, system, values, decay_rate / pace, radius, np.zeros((n, n)))
        return (found if disc else [found[0], *(link[:1] for link in found[2:])]) + extra

    def cost(values: Values) -> float:
        # The small weight on P settles the directions that the noise does not reach.
        return float(np.trace(values["P"]) * 1e-2 + (np.trace(values["noise"]) if given is None else 0))

    return minimise(shapes, cost, stacks)

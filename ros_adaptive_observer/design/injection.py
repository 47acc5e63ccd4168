"""The search over the injection gains lₖ, for when lₖ = C⁺ has no certificate.

The conditions are linear in (P, R, Λ) for fixed lₖ, and in (lₖ, R) for fixed P and Λ. The two steps take
turns to lower the excess t in He(N) + 2αP ⪯ tP, and at t < 0 there is a certificate. The rows of measured
states stay at C⁺, so their columns of the Jacobian stay out of the problem. The search is local.
"""

import dataclasses

import numpy as np

from ..certificate.gains import STEP, VERTEX, Design, needed_columns
from ..certificate.inequalities import ErrorSystem
from .scaling import Scaling
from .sdp import Values, minimise
from .synthesis import SLACK, Problem, conditions, multiplier_shapes, synthesise

_TURNS = 12
_TRUST = 0.1
"""In one turn P may shrink to this share of itself, in any direction."""


def search_injection(problem: Problem, decay_rate: float) -> Design | None:
    free = needed_columns(problem.model.plant, problem.injection)
    if problem.nonlinear or problem.form == STEP:  # neither is linear in (lₖ, R)
        return None
    if not (free.any() and problem.system.C.size and problem.system.radii.size):
        return None
    scaling = problem.scaling(decay_rate)
    P, before = np.eye(free.shape[1]), np.inf
    for turn in range(_TURNS):
        fitted = _fit_lyapunov(problem, scaling, decay_rate, P)
        moved = fitted and _fit_injection(problem, scaling, decay_rate, fitted, free)
        if not fitted or not moved:
            return None
        injection = problem.injection.copy()
        injection[free] += moved["step"] * np.broadcast_to(scaling.injection, injection.shape)[free]
        problem, P = dataclasses.replace(problem, injection=injection), fitted["P"]
        excess = float(moved["excess"][0])
        if excess < 0:
            return synthesise(problem, decay_rate)
        if (before - excess) * (_TURNS - turn) < excess:  # at this pace the turns would run out first
            return None
        before = excess
    return None


def _rates(problem: Problem, scaling: Scaling, decay_rate: float) -> tuple[float, float]:
    return decay_rate / scaling.pace, problem.radius / scaling.pace * (1 - SLACK)


def _fit_lyapunov(problem: Problem, scaling: Scaling, decay_rate: float, last: np.ndarray) -> Values | None:
    system, rates = scaling.system(problem.system), _rates(problem, scaling, decay_rate)
    n, inverse = len(last), np.linalg.inv(last)

    def stacks(values: Values) -> list[np.ndarray]:
        return [
            *conditions(problem.form, system, values, *rates, values["excess"] * last),
            (_TRUST * last - values["P"])[None],
            np.reshape(np.sum(inverse * values["P"]) / n - 1, (1, 1, 1)),
        ]

    shapes = {"P": n, "R": system.C.T.shape, "excess": (1,), **multiplier_shapes(problem.form, system)}
    values = minimise(shapes, lambda values: values["excess"], stacks)
    return values if values and np.linalg.eigvalsh(values["P"]).min() > 0 else None


def _fit_injection(
    problem: Problem, scaling: Scaling, decay_rate: float, fixed: Values, free: np.ndarray
) -> Values | None:
    system, rates = scaling.system(problem.system), _rates(problem, scaling, decay_rate)
    outputs, n = system.C.shape

    def stacks(values: Values) -> list[np.ndarray]:
        rest = system.leftover.copy()
        rest[free] -= values["step"] @ system.C
        moved = ErrorSystem(system.low, system.high, rest, system.C)
        merged = {**fixed, "R": values["R"], "per_entry": np.zeros_like(fixed["per_entry"])}
        found = conditions(problem.form, moved, merged, *rates, values["excess"] * fixed["P"])[:2]
        if problem.form != VERTEX:  # Σ λzzᵀ is quadratic in l, so it goes into a Schur complement
            found = [
                _bordered(stack[0], np.sqrt(np.abs(weights))[:, None] * moved.directions)
                for stack, weights in zip(found, fixed["per_entry"], strict=True)
            ]
        return found

    shapes: dict[str, tuple[int, ...] | int] = {"step": (int(free.sum()), outputs), "R": (n, outputs)}
    return minimise({**shapes, "excess": (1,)}, lambda values: values["excess"], stacks)


def _bordered(matrix: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """Negative definite exactly when `matrix` is, with ZᵀZ added to its first block."""
    border = np.pad(Z, ((0, 0), (0, len(matrix) - Z.shape[1])))
    return np.block([[matrix, border.T], [border, -np.eye(len(Z))]])[None]

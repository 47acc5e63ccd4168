"""The observer's equation. With e = y − Cx̂ − c, zₖ = x̂ + lₖe and the effective gain L:

    dx̂/dt = Σₖ [fₖ(clip zₖ, u, θ̂) + K₁ₖ(zₖ − clip zₖ)] + L e

This is the paper's A x̂ + Σₖ Fₖ(zₖ) + (L + ΣK₁ₖlₖ)e with each argument clipped to the state ranges, where
the bounds hold. Without a certificate there is no K₁. Then fₖ goes on along its tangent, except that a
state beyond its range is pulled back, so that one which the outputs cannot see does not run away. For the
sensitivity law the pull starts further out.

For an output that is not linear, e goes on with y − h(clip z₁, u, θ̂) − K₁(z₁ − clip z₁), where K₁ is the
lower bound of ∂h/∂x: h is treated like further rows of the first group.
"""

from typing import Any

import casadi as ca
import numpy as np

from ..model.groups import flatten, three_groups
from ..model.plant import Plant, column
from .gains import Design, Gains, direct_injection, needed_columns, step_rate

_PULL = 0.1  # of the excess, per integration step
_ROOM = 2.0
"""Half-ranges. While a coupling is learned from too low, the state behind it must be too large to make up for
that. Held at its range, it would give the law a false minimum."""
_PARTIAL = {ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS}


def observer_rate(design: Design, x: Any, u: Any, theta: Any, error: Any) -> Any:
    """dx̂/dt, for SX columns. `error` is e over `design.observed`, and 0 for a missing sample."""
    plant, gains = design.model.plant, _gains(design)
    groups = [plant.f] if len(gains.injection) == 1 else three_groups(plant)
    needed, rate = needed_columns(plant, gains.injection), _times(gains.L, error)
    for k, group in enumerate(groups):
        clipped, excess = _argument(plant, gains.injection[k], x, error)
        if design.certificate is not None:
            beyond = _times(design.certificate.bounds.low[k, : x.numel()] * needed[k], excess)
        else:
            tangent = plant.at(ca.densify(ca.jacobian(group, plant.x)), clipped, u, theta)
            pull = ca.fmax(ca.diag(tangent), 0) + _PULL * step_rate(plant) / len(groups)
            room = _ROOM * plant.states.half * design.model.learning.by_sensitivity
            beyond = tangent @ excess - pull * (excess - ca.fmin(ca.fmax(excess, -room), room))
            beyond = _finite_or(beyond, ca.SX.zeros(x.numel()))
        rate += _defined(plant, group, clipped, u, theta) + beyond
    return ca.densify(rate)


def nonlinear_outputs(design: Design, x: Any, u: Any, theta: Any, error: Any) -> Any:
    """What the observer expects of `gains.nonlinear`, given the `error` of the linear outputs."""
    plant, gains = design.model.plant, _gains(design)
    h = column([plant.h[i] for i in gains.nonlinear])
    clipped, excess = _argument(plant, gains.injection[0], x, error)
    if design.certificate is not None:
        beyond = _times(design.certificate.bounds.low[0, x.numel() :], excess)
    else:
        tangent = plant.at(ca.densify(ca.jacobian(h, plant.x)), clipped, u, theta)
        beyond = _finite_or(tangent @ excess, ca.SX.zeros(h.numel()))
    return _defined(plant, h, clipped, u, theta) + beyond


def _gains(design: Design) -> Gains:
    if design.gains is None:
        raise ValueError("this design has no observer")
    return design.gains


def _argument(plant: Plant, injection: np.ndarray, x: Any, error: Any) -> tuple[Any, Any]:
    """clip z and z − clip z."""
    direct, error = direct_injection(plant), ca.SX(error)[: len(plant.linear)]
    seen, measured = x + _times(direct, error), ~needed_columns(plant, direct[None])[0]
    argument = x + _times(injection, error)
    clipped = ca.SX(argument)
    for j in np.flatnonzero(needed_columns(plant, injection[None])[0]).tolist():
        low, high = float(plant.states.low[j]), float(plant.states.high[j])
        if measured[j]:  # the range stretches to the measurement, so that a pendulum can go over the top
            low, high = ca.fmin(low, seen[j]), ca.fmax(high, seen[j])
        clipped[j] = ca.fmin(ca.fmax(argument[j], low), high)
    return clipped, argument - clipped


def _times(matrix: np.ndarray, vector: Any) -> Any:
    return ca.mtimes(ca.sparsify(ca.DM(matrix)), vector) if matrix.size else ca.SX.zeros(len(matrix))


def _finite_or(value: Any, fallback: Any) -> Any:
    return ca.if_else(ca.fabs(value) < np.inf, value, fallback)


def _defined(plant: Plant, group: Any, x: Any, u: Any, theta: Any) -> Any:
    """The group at x; or at the edge of the ranges, where noise takes a measured level under sqrt(0)."""
    value = plant.at(group, x, u, theta)
    nodes, _ = flatten(group, ca.vertcat(plant.x, plant.u, plant.theta))
    if not any(node.op in _PARTIAL for node in nodes):
        return value
    inside = ca.fmin(ca.fmax(x, plant.states.low), plant.states.high)
    return _finite_or(value, plant.at(group, inside, u, theta))

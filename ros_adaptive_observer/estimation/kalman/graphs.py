"""Small pieces of CasADi graphs."""

import math
from typing import Any

import casadi as ca

from ...model.plant import Plant

HUGE = 1e100
"""Stands for infinity in a kernel: its square is still finite."""
BLOWN_UP = 100.0
"""Half-ranges. A model that is this far off has diverged."""
_PARTIAL = {ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS}


def present(value: Any) -> Any:
    """Per entry: 1 for a number, 0 for NaN or an overflow."""
    return ca.fabs(value) < HUGE


def sound(*values: Any) -> Any:
    return present(sum(ca.sum1(ca.fabs(ca.vec(value))) for value in values))


def choose(condition: Any, then: Any, otherwise: Any) -> Any:
    """Selects entry by entry. A NaN in the branch that is not taken does no harm."""
    then, otherwise = ca.SX(then), ca.SX(otherwise)
    return ca.if_else(condition, then, otherwise) if then.numel() and otherwise.numel() else then


def defined(plant: Plant, expression: Any) -> Any:
    """`expression`, taken at the nearest state within the ranges where it is undefined.

    An estimate may stray below 0 while a tank is empty, and sqrt(h) must not end the run.
    """
    if not plant.operations(expression) & _PARTIAL:
        return expression
    inside = ca.substitute(
        expression, plant.x, ca.fmax(ca.fmin(plant.x, plant.states.high), plant.states.low)
    )
    return choose(present(expression), expression, inside)


def wrapped(angle: Any) -> Any:
    return angle - 2 * math.pi * ca.floor(angle / (2 * math.pi) + 0.5)

"""Small pieces of CasADi graphs."""

import math
from typing import Any

import casadi as ca

from ...model.plant import Plant
from ..floats import HUGE

BLOWN_UP = 100.0
"""A model that is off by this many half-ranges has diverged."""
_PARTIAL_OPERATIONS = {ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS}
"""The operations that are undefined for some arguments."""


def present(value: Any) -> Any:
    """Returns 1 for each entry that is a number, and 0 for NaN or an overflow."""
    return ca.fabs(value) < HUGE


def sound(*values: Any) -> Any:
    """Returns 1 if every entry of all these values is a number, and else 0."""
    return present(sum(ca.sum1(ca.fabs(ca.vec(value))) for value in values))


def choose(condition: Any, then: Any, otherwise: Any) -> Any:
    """Selects entry by entry. A NaN in the branch that is not taken does no harm."""
    then = ca.SX(then)
    otherwise = ca.SX(otherwise)
    if not (then.numel() and otherwise.numel()):
        return then
    return ca.if_else(condition, then, otherwise)


def defined(plant: Plant, expression: Any) -> Any:
    """Returns `expression`, but takes it at the nearest state within the ranges wherever it is undefined.

    An estimate may stray below 0 while a tank is empty, and sqrt(h) must not end the run.
    """
    if not plant.operations(expression) & _PARTIAL_OPERATIONS:
        return expression
    nearest = ca.fmax(ca.fmin(plant.x, plant.states.high), plant.states.low)
    inside = ca.substitute(expression, plant.x, nearest)
    return choose(present(expression), expression, inside)


def wrapped(angle: Any) -> Any:
    """Returns the same angle within [−π, π)."""
    return angle - 2 * math.pi * ca.floor(angle / (2 * math.pi) + 0.5)

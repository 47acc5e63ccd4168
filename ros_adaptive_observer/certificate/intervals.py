"""Interval arithmetic on arrays: each operation returns a (low, high) that holds all of its values.

NaN stands for "undefined or unbounded somewhere in here". Rounding is to nearest, not outward: the
bounds that are built on this are padded by far more than it can lose.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

Interval = tuple[np.ndarray, np.ndarray]


def _hull(first: np.ndarray, *others: np.ndarray) -> Interval:
    low = high = first
    for values in others:
        low, high = np.minimum(low, values), np.maximum(high, values)
    return low, high


def _unless(bad: np.ndarray, a: Interval) -> Interval:
    return np.where(bad, np.nan, a[0]), np.where(bad, np.nan, a[1])


def _holds_zero(a: Interval) -> np.ndarray:
    return (a[0] <= 0) & (a[1] >= 0)


def _holds(a: Interval, point: float, period: float) -> np.ndarray:
    return np.floor((a[1] - point) / period) >= np.ceil((a[0] - point) / period)


def _monotone(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[Interval], Interval]:
    return lambda a: _hull(function(a[0]), function(a[1]))


def _corners(function: Callable[..., np.ndarray], a: Interval, b: Interval) -> Interval:
    return _hull(*(function(first, second) for first in a for second in b))


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _wave(function: Callable[[np.ndarray], np.ndarray], crest: float) -> Callable[[Interval], Interval]:
    def wave(a: Interval) -> Interval:
        low, high = _monotone(function)(a)
        return (
            np.where(_holds(a, crest + np.pi, 2 * np.pi), -1.0, low),
            np.where(_holds(a, crest, 2 * np.pi), 1.0, high),
        )

    return wave


def _power(a: Interval, b: Interval) -> Interval:
    low, high = _corners(np.power, a, b)
    whole, zero = (b[0] == b[1]) & (b[0] == np.round(b[0])), _holds_zero(a)
    low = np.where(zero & (b[0] > 0), np.minimum(low, 0), low)
    return _unless(((a[0] < 0) & ~whole) | (zero & (b[0] < 0)) | np.isnan(a[0] + b[0]), (low, high))


def _angle(a: Interval, b: Interval) -> Interval:
    low, high = _corners(np.arctan2, a, b)
    cut = _holds_zero(a) & (b[0] <= 0)
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high)


def _comparison(test: Callable[..., np.ndarray]) -> Callable[[Interval, Interval], Interval]:
    return lambda a, b: _unless(np.isnan(a[0] + b[0]), (test(a[1], b[0]), test(a[0], b[1])))


OPERATIONS: dict[int, Callable[..., Interval]] = {
    getattr(ca, "OP_TWICE", -1): lambda a: (2 * a[0], 2 * a[1]),
    ca.OP_ADD: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    ca.OP_SUB: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    ca.OP_NEG: lambda a: (-a[1], -a[0]),
    ca.OP_MUL: lambda a, b: _corners(np.multiply, a, b),
    ca.OP_DIV: lambda a, b: _corners(np.divide, a, _unless(_holds_zero(b), b)),
    ca.OP_INV: lambda a: _monotone(np.reciprocal)(_unless(_holds_zero(a), a)),
    ca.OP_SQ: lambda a: _monotone(np.square)(_absolute(a)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQRT: _monotone(np.sqrt),
    ca.OP_EXP: _monotone(np.exp),
    ca.OP_LOG: _monotone(np.log),
    ca.OP_SIN: _wave(np.sin, np.pi / 2),
    ca.OP_COS: _wave(np.cos, 0.0),
    ca.OP_TAN: lambda a: _unless(_holds(a, np.pi / 2, np.pi), _monotone(np.tan)(a)),
    ca.OP_ASIN: _monotone(np.arcsin),
    ca.OP_ACOS: _monotone(np.arccos),
    ca.OP_ATAN: _monotone(np.arctan),
    ca.OP_ATAN2: _angle,
    ca.OP_SINH: _monotone(np.sinh),
    ca.OP_COSH: lambda a: _monotone(np.cosh)(_absolute(a)),
    ca.OP_TANH: _monotone(np.tanh),
    ca.OP_FABS: _absolute,
    ca.OP_SIGN: _monotone(np.sign),
    ca.OP_FMIN: lambda a, b: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    ca.OP_FMAX: lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    ca.OP_LT: _comparison(np.less),
    ca.OP_LE: _comparison(np.less_equal),
    ca.OP_NOT: lambda a: (1 - a[1], 1 - a[0]),
}


def operate(op: int, *arguments: Interval) -> Interval:
    """The CasADi operation `op` on intervals. One that is not listed has no bound."""
    low, high = OPERATIONS[op](*arguments) if op in OPERATIONS else (arguments[0][0] * np.nan,) * 2
    if op in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG):
        return low, high
    spoiled = (high - low) * 0  # NaN where either end is NaN or infinite, else 0
    return low + spoiled, high + spoiled

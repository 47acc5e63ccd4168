"""Maximises a likelihood by Fisher scoring, within bounds and a trust region.

For innovations e of variance s, the cost Σ(e²/s + log s) has the slope Σ(2 e e′/s + (1 − e²/s) l′), where l
is log s. Its expected curvature is Σ(2 e′e′ᵀ/s + l′l′ᵀ). The derivatives e′ and l′ are finite differences.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..inference.quadratic import box_step
from ..work import Work
from .likelihood import Innovations

DIFFERENCE_STEP = 1e-3
"""In the logarithms, for the finite differences."""
MAX_STEP = 3.0
"""In the logarithms: a variance changes by at most a factor of 20 in one step."""
MIN_STEP = 0.05
"""The fit ends once the trust region has shrunk to this."""
REJECTED_STEP_DIVISOR = 3
"""The trust region after a step that failed is this many times smaller than that step."""
SETTLED_GAIN_PER_SAMPLE = 2e-3
"""The fit ends once a step gains less than this, which is a thousandth of the innovations' size."""
DAMPING = 1e-2
"""It is added to the curvature, so that an entry which the data says nothing about stays as it is."""

Evaluate = Callable[[np.ndarray], Work[Innovations]]


class Point(NamedTuple):
    vector: np.ndarray
    innovations: Innovations

    @property
    def cost(self) -> float:
        return self.innovations.cost


class _LocalModel(NamedTuple):
    """The cost of a step d is dᵀ·curvature·d/2 + slopeᵀd."""

    slope: np.ndarray
    curvature: np.ndarray


def point_at(evaluate: Evaluate, vector: np.ndarray) -> Work[Point]:
    return Point(vector, (yield from evaluate(vector)))


def descend(evaluate: Evaluate, start: Point, low: np.ndarray, high: np.ndarray, steps: int) -> Work[Point]:
    """The point after at most that many steps from `start`, whose cost must be finite."""
    point = start
    radius = MAX_STEP
    least_gain = SETTLED_GAIN_PER_SAMPLE * len(start.innovations.e)
    for _ in range(steps):
        slope, curvature = yield from _local_model(evaluate, point)
        while True:
            nearest = np.maximum(low - point.vector, -radius)
            furthest = np.minimum(high - point.vector, radius)
            move = box_step(curvature, -slope, nearest, furthest)
            trial = yield from point_at(evaluate, point.vector + move)
            if trial.cost < point.cost:
                break
            radius = np.abs(move).max(initial=0) / REJECTED_STEP_DIVISOR
            if radius < MIN_STEP:
                return point
        gain = point.cost - trial.cost
        point = trial
        if gain < least_gain:
            break
        radius = min(2 * radius, MAX_STEP)
    return point


def _local_model(evaluate: Evaluate, point: Point) -> Work[_LocalModel]:
    here = point.innovations
    size = len(point.vector)
    deviation = np.sqrt(here.variance / here.weights)
    e_slopes = np.zeros((size, len(here.e)))
    log_slopes = np.zeros((size, len(here.e)))
    for k, offset in enumerate(DIFFERENCE_STEP * np.eye(size)):
        there = yield from evaluate(point.vector + offset)
        if there.cost < np.inf:
            e_slopes[k] = (there.e - here.e) / deviation / DIFFERENCE_STEP
            log_slopes[k] = np.log(there.variance / here.variance) / DIFFERENCE_STEP
    normalised = here.e / deviation
    slope = 2 * e_slopes @ normalised + log_slopes @ (1 - normalised**2)
    weights = _curvature_weights(here)
    curvature = 2 * e_slopes @ e_slopes.T + (log_slopes * weights) @ log_slopes.T
    return _LocalModel(slope, curvature + DAMPING * np.eye(size))


def _curvature_weights(innovations: Innovations) -> np.ndarray:
    """Per sample, (m − 1)/log m, where its output's variances are too small by the factor m.

    The expected curvature holds only near m = 1. With these weights, one step scales a variance by just m.
    """
    ratios = innovations.mean_squares(innovations.output.max() + 1)
    logs = np.log(np.maximum(ratios, np.finfo(float).tiny))
    weights = np.divide(np.expm1(logs), logs, out=np.ones(len(logs)), where=logs != 0)
    return weights[innovations.output]

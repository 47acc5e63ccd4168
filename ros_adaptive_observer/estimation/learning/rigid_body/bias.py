"""A robot's possible bias, joint by joint. identification/bias/ explains it for any other plant.

A joint's residuals are regressed on its own columns of 𝒴, and on shapes of its speed, its acceleration and
the efforts that θ̂ predicts. What those explain, S, could as well have lain along 𝒴:

    covariance of the bias = Σ over the joints of S·w²·C·𝒴ᵀ𝒴·C,   for θ̂'s covariance C and the weight w
"""

import math
from collections.abc import Sequence

import numpy as np

from ...inference.repeatable import FoldedRegression, shapes
from ...work import Work
from .fit import Fit
from .friction_curves import bias_by_friction_curves
from .regression import augmented
from .smoothing import smoothed_segment
from .unknowns import Unknowns

MAX_SEGMENTS = 100
"""Of a longer record, only so many are looked at, evenly spread."""
MIN_JOINT_WINDOWS = 80
"""A joint that has moved for fewer windows has too few to predict some from the others."""
_ROUNDING_SHARE = 1e-9
"""A variable that moves by less than this share of its size is a constant."""


def bias_covariance(segments: Sequence[np.ndarray], fit: Fit, unknowns: Unknowns) -> Work[np.ndarray]:
    """Returns it with the shape (unknowns, unknowns)."""
    covariance = np.zeros_like(fit.covariance)
    if fit.windows < MIN_JOINT_WINDOWS or not len(fit.theta):
        return covariance
    stride = math.ceil(len(segments) / MAX_SEGMENTS)
    chosen = [segments[k] for k in range(0, len(segments), stride)]
    left_out_ratio = fit.windows / max(sum(segment.any(axis=(1, 2)).sum() for segment in chosen), 1)
    windows = np.concatenate([smoothed_segment(segment) for segment in chosen])
    for joint, weight in enumerate(fit.noise.weights):
        yield None
        equations = windows[windows[:, joint].any(axis=1), joint]
        if len(equations) < MIN_JOINT_WINDOWS:
            continue
        Y = equations[:, :-1]
        residuals = equations @ augmented(fit.theta)
        regressors = _regressors(Y, fit.theta, unknowns)
        regression = FoldedRegression(regressors.shape[1])
        regression.add(np.arange(len(Y)) / len(Y), regressors, residuals)
        repeatable_squares = (yield from regression.explained_share()) * (residuals @ residuals)
        moves = weight * left_out_ratio * Y @ fit.covariance
        covariance += repeatable_squares * moves.T @ moves
    weights = left_out_ratio * fit.noise.weights
    return covariance + (yield from bias_by_friction_curves(chosen, fit.theta, weights, unknowns))


def _regressors(Y: np.ndarray, theta: np.ndarray, unknowns: Unknowns) -> np.ndarray:
    """For one joint's 𝒴, with the shape (windows, unknowns)."""
    efforts = [Y[:, group] @ theta[group] for group in unknowns.at.values()]
    friction = Y[:, unknowns.at["friction"]]
    variables = np.column_stack([*efforts, friction])
    variables = variables[:, variables.std(axis=0) > _ROUNDING_SHARE * np.abs(variables).max(axis=0)]
    bent = shapes(variables, variables.mean(axis=0), variables.std(axis=0))
    load = np.abs(Y @ theta)[:, None]  # friction grows with it
    columns = np.hstack([Y, *bent, load * friction, np.ones_like(load)])
    return columns[:, columns.any(axis=0)]

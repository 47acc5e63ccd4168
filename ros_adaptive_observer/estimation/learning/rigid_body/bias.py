"""A robot's possible bias, joint by joint. identification/bias/ explains it for any other plant.

A joint's residuals are regressed on its own columns of 𝒴, and on shapes of its speed, its acceleration and
the efforts that θ̂ predicts. What those explain, S, could as well have lain along 𝒴:

    covariance of the bias = Σ over the joints of S·w²·C·𝒴ᵀ𝒴·C,   for θ̂'s covariance C and the weight w

Friction that fades with the speed, or grows with the load, is nearly all taken up by the viscous and the
Coulomb term, so little of it shows. Where some does, θ̂'s move under such a curve is a bias too.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....model.robot.dynamics import TERMS
from ....model.robot.spec import FRICTION, LINKS
from ...inference.repeatable import FoldedRegression, shapes
from ...work import Work
from .fit import Fit
from .regression import augmented
from .unknowns import Unknowns

MAX_SEGMENTS = 100
"""Of a longer record, only so many are looked at, evenly spread."""
MIN_JOINT_WINDOWS = 80
"""A joint that has moved for fewer windows has too few to predict some from the others."""
FADING_SPEED_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1, 3 / 2)
"""The speeds at which friction may fade, as shares of the joint's root mean square."""
MIN_CURVE_SIGMAS = 3.0
"""A curve of friction counts where its size is this many σ from 0."""
MOVE_SIGMAS = 2.0
"""The error bar holds θ̂'s move under that curve at this many σ, since the curve's form is only a guess."""
_ROUNDING_SHARE = 1e-9
"""A variable that moves by less than this share of its size is a constant."""


def bias_covariance(segments: Sequence[np.ndarray], fit: Fit, unknowns: Unknowns) -> Work[np.ndarray]:
    """Returns it with the shape (unknowns, unknowns)."""
    covariance = np.zeros_like(fit.covariance)
    if fit.windows < MIN_JOINT_WINDOWS or not len(fit.theta):
        return covariance
    stride = math.ceil(len(segments) / MAX_SEGMENTS)
    windows = np.concatenate([segments[k] for k in range(0, len(segments), stride)])
    left_out_ratio = fit.windows / max(windows.any(axis=(1, 2)).sum(), 1)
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
        for curves in _friction_curves(Y, fit.theta, unknowns, joint):
            covariance += _bias_by_curves(curves, Y, residuals, weight * left_out_ratio, fit.covariance)
    return covariance


def _friction_curves(Y: np.ndarray, theta: np.ndarray, unknowns: Unknowns, joint: int) -> list[np.ndarray]:
    """Returns the curves of the speed, and those of the load, each with the shape (windows, curves)."""
    if FRICTION not in unknowns.model.robot.learn:
        return []
    first = unknowns.at[FRICTION].start + len(TERMS) * joint
    speed = Y[:, first + TERMS.index("viscous"), None]
    direction = Y[:, first + TERMS.index("coulomb"), None]
    relative_speed = np.abs(speed) / np.sqrt(np.mean(speed**2)) / FADING_SPEED_SHARES
    of_the_speed = direction * np.hstack([np.exp(-relative_speed), np.exp(-(relative_speed**2))])
    links = unknowns.at[LINKS]
    # Where the links are not learned, their load is not in 𝒴. That of a mass at the tip is much like it.
    loads = np.abs(np.column_stack([Y[:, links] @ theta[links], Y[:, unknowns.at["payload"]][:, :1]]))
    return [of_the_speed, np.hstack([direction * loads, speed * loads])]


def _bias_by_curves(
    curves: np.ndarray, Y: np.ndarray, residuals: np.ndarray, weight: float, covariance: np.ndarray
) -> np.ndarray:
    """Returns a covariance from θ̂'s move with each of these curves in the fit, weighed by its likelihood."""
    overlap = weight * Y.T @ curves
    moves_per_size = covariance @ overlap
    information = weight * np.square(curves).sum(axis=0) - (overlap * moves_per_size).sum(axis=0)
    sizes = np.divide(
        weight * residuals @ curves, information, np.zeros(len(information)), where=information > 0
    )
    squared_sigmas = sizes**2 * information
    if squared_sigmas.max() < MIN_CURVE_SIGMAS**2:
        return np.zeros_like(covariance)
    likelihoods = np.exp((squared_sigmas - squared_sigmas.max()) / 2)
    moves = moves_per_size * sizes / MOVE_SIGMAS
    return np.asarray(moves * likelihoods @ moves.T / likelihoods.sum())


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

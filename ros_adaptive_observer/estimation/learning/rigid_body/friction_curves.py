"""The part of a robot's possible bias that comes from the form of its friction.

Friction that fades with the speed, or grows with the load, is nearly all taken up by the viscous and the
Coulomb term, so little of it shows in the residuals. So such curves are fitted beside θ, one at a time.
Where one shows, θ̂'s move under it is a bias.
"""

from collections.abc import Sequence

import numpy as np

from ....model.robot.dynamics import TERMS
from ....model.robot.spec import FRICTION, LINKS
from ...work import Work
from .fit import weighted
from .regression import augmented
from .smoothing import REACH, smoothed_segment
from .unknowns import Unknowns, inverted

FADING_SPEED_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1, 3 / 2)
"""The speeds at which friction may fade, as shares of the joint's root mean square."""
MIN_CURVE_SIGMAS = 3.0
"""A curve counts where its size is this many σ from 0."""
MOVE_SIGMAS = 2.0
"""The error bar holds θ̂'s move under that curve at this many σ, since the curve's form is only a guess."""
MIN_JOINT_WINDOWS = 80
"""A joint that has moved for fewer windows shows no curve."""


def bias_by_friction_curves(
    segments: Sequence[np.ndarray], theta: np.ndarray, weights: np.ndarray, unknowns: Unknowns
) -> Work[np.ndarray]:
    """Returns a covariance of the unknowns. `weights` are those of each joint's equations."""
    bias = np.zeros((len(theta), len(theta)))
    if FRICTION not in unknowns.model.robot.learn:
        return bias
    separation = np.zeros((REACH, *segments[0].shape[1:]))
    windows = np.concatenate([part for segment in segments for part in (segment, separation)])
    smooth = smoothed_segment(windows)
    yield None
    # A curve differs little from the joint's own terms, so its fit needs sums with exactly these weights.
    products = weighted(smooth, weights)
    covariance = inverted(products[:-1, :-1] + np.diag(unknowns.spread**-2))
    best_theta = theta + covariance @ products[:-1] @ augmented(theta)
    for joint, weight in enumerate(weights):
        yield None
        if windows[:, joint].any(axis=1).sum() < MIN_JOINT_WINDOWS:
            continue
        residuals = smooth[:, joint] @ augmented(best_theta)
        for curves in _curves(windows[:, joint, :-1], theta, unknowns, joint):
            smooth_curves = smoothed_segment(curves[:, None])[:, 0]
            bias += _bias_by(smooth_curves, smooth[:, joint, :-1], residuals, weight, covariance)
    return bias


def _curves(Y: np.ndarray, theta: np.ndarray, unknowns: Unknowns, joint: int) -> list[np.ndarray]:
    """Returns the curves of the speed, and those of the load, each with the shape (windows, curves)."""
    first = unknowns.at[FRICTION].start + len(TERMS) * joint
    speed = Y[:, first + TERMS.index("viscous"), None]
    direction = Y[:, first + TERMS.index("coulomb"), None]
    relative_speed = np.abs(speed) / np.sqrt(np.mean(speed[direction != 0] ** 2)) / FADING_SPEED_SHARES
    of_the_speed = direction * np.hstack([np.exp(-relative_speed), np.exp(-(relative_speed**2))])
    links = unknowns.at[LINKS]
    # Where the links are not learned, their load is not in 𝒴. That of a mass at the tip is much like it.
    loads = np.abs(np.column_stack([Y[:, links] @ theta[links], Y[:, unknowns.at["payload"]][:, :1]]))
    return [of_the_speed, np.hstack([direction * loads, speed * loads])]


def _bias_by(
    curves: np.ndarray, Y: np.ndarray, residuals: np.ndarray, weight: float, covariance: np.ndarray
) -> np.ndarray:
    """Returns a covariance from θ̂'s move with each of these curves in the fit, weighed by its likelihood."""
    overlap = weight * Y.T @ curves
    moves_per_size = covariance @ overlap
    information = weight * np.square(curves).sum(axis=0) - (overlap * moves_per_size).sum(axis=0)
    pull = weight * residuals @ curves
    sizes = np.divide(pull, information, np.zeros(len(information)), where=information > 0)
    squared_sigmas = sizes**2 * information
    if squared_sigmas.max() < MIN_CURVE_SIGMAS**2:
        return np.zeros_like(covariance)
    likelihoods = np.exp((squared_sigmas - squared_sigmas.max()) / 2)
    moves = moves_per_size * sizes / MOVE_SIGMAS
    return np.asarray(moves * likelihoods @ moves.T / likelihoods.sum())

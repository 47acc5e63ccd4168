"""How far θ̂ may trail a parameter that is sagging, before and while drift.py makes the learner follow it.

θ̂ is about the mean over the stack. If one parameter has ramped over the newest windows, its present value
lies further on. That distance goes into its error bar, wherever the ramp is beyond chance.
"""

import numpy as np

from ...floats import TINY
from ...identification.fit import Fit
from ...inference.quadratic import firm, inverse
from .drift import ramps_over

MIN_RAMP_SIGMAS = 3.5
"""Chance gives some parameter a ramp of this many σ, from some window on, about once in a hundred."""
MIN_RAMP_WINDOWS = 2


def sag(fit: Fit) -> np.ndarray:
    """Per parameter and in half-ranges. The ramp that explains most counts, with its effect on the others."""
    windows = fit.problem.windows
    if len(windows) < MIN_RAMP_WINDOWS:
        return np.zeros(len(fit.z))
    ramps = ramps_over(windows, np.array([window.first for window in windows[: 1 - MIN_RAMP_WINDOWS]]))
    informations = fit.sums.information / fit.scale
    gradients = fit.sums.gradient / fit.scale - informations @ (fit.estimate - fit.z)

    # For each beginning and parameter, the best move by least squares, with the common z eliminated.
    cross = np.tensordot(ramps, informations, 1)
    through_z = inverse(fit.total.information) @ cross
    curvatures = ramps**2 @ np.diagonal(informations, axis1=1, axis2=2) - (cross * through_z).sum(axis=1)
    curvatures = np.maximum(curvatures, TINY) + 1  # a move is at most about a half-range
    moves = ramps @ gradients / curvatures
    gains = moves**2 * curvatures
    begin, k = np.unravel_index(gains.argmax(), gains.shape)
    own_move = moves[begin, k] * np.eye(len(fit.z))[k]
    common_move = -through_z[begin] @ own_move

    # The windows' disagreement that the ramp leaves says how large a gain chance would give.
    offsets = common_move + np.outer(ramps[begin], own_move)
    left = gradients - (informations @ offsets[..., None])[..., 0]
    inflation = _inflation(left, informations)
    if gains[begin, k] < MIN_RAMP_SIGMAS**2 * inflation:
        return np.zeros(len(fit.z))
    return np.abs(common_move + own_move)


def _inflation(gradients: np.ndarray, informations: np.ndarray) -> float:
    """How many times more the windows' gradients scatter than for white residuals, in the worst direction.

    It takes gradients[window, parameter] and informations[window, parameter, parameter].
    """
    information = informations.sum(axis=0) + np.eye(gradients.shape[1])
    whitened = np.linalg.solve(np.linalg.cholesky(firm(information)), gradients.T)
    fitted_share = 1 / len(gradients)
    return max(float(np.linalg.norm(whitened, 2)) ** 2 / (1 - fitted_share), 1)

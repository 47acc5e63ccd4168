"""Error bars and a status for each parameter, from the information about θ in half-ranges."""

import numpy as np

from .quadratic import Quadratic, firm
from .results import AT_BOUND, CONFOUNDED, CONVERGED, LEARNING, UNEXCITED

_EXCITED = 400.0
_CONFOUNDED = 1000.0
_PRECISE = 0.05


def covariance(information: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """The larger, in every direction, of H⁻¹ and H⁻¹(Σ g gᵀ)H⁻¹.

    The second is how far the windows really disagree, so a model that is only roughly right gets wider bars.
    """
    if not len(information):
        return information
    root = np.linalg.inv(np.linalg.cholesky(firm(information)))
    excess, directions = np.linalg.eigh(root @ scatter @ root.T)
    factor = root.T @ directions * np.sqrt(np.maximum(excess, 1.0))
    return factor @ factor.T


def classify(
    theta: np.ndarray, total: Quadratic, spread: np.ndarray, moved: bool, unsure: bool
) -> tuple[tuple[str, ...], dict[int, int]]:
    """Each parameter's status, and the partner of each confounded one.

    `spread` is θ's covariance; `moved`, whether an output has done more than its noise; `unsure`, whether
    the learner has a reason of its own to hold back.
    """
    if not len(theta):
        return (), {}
    own, inverse = np.diag(total.information), np.linalg.inv(firm(total.information))
    push = total.gradient(theta) * np.sign(theta)
    # The push is judged against the error bars, which are wider than H⁻¹ where the model is rough.
    noise = np.sqrt(own * np.diag(spread) / np.diag(inverse))
    at_bound = (np.abs(theta) > 1 - 1e-9) & (push > 3 * noise) & (own > 25) & moved
    correlation = np.abs(inverse) / np.sqrt(np.diag(inverse)) - np.diag(np.full(len(theta), np.inf))
    status, partners = [], {}
    for i in range(len(theta)):
        if at_bound[i]:
            status.append(AT_BOUND)
        elif own[i] < _EXCITED or not moved:
            status.append(UNEXCITED)
        elif own[i] * inverse[i, i] > _CONFOUNDED:
            status.append(CONFOUNDED)
            partners[i] = int(correlation[i].argmax())
        elif spread[i, i] > _PRECISE**2 or unsure or at_bound.any():
            status.append(LEARNING)
        else:
            status.append(CONVERGED)
    return tuple(status), partners

"""Error bars and a status for each parameter, from the information about θ in half-ranges."""

import numpy as np

from .quadratic import Quadratic, firm
from .results import AT_BOUND, CONFOUNDED, CONVERGED, LEARNING, UNEXCITED

_EXCITED = 400.0
_CONFOUNDED = 1000.0
_PRECISE, _PINNED = 0.05, 0.02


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
    theta: np.ndarray, total: Quadratic, spread: np.ndarray, pinned: np.ndarray, moved: bool, unsure: bool
) -> tuple[tuple[str, ...], dict[int, int]]:
    """Each parameter's status, and the partner of each confounded one.

    `spread` is θ's covariance; `pinned`, the verdict of `pinned_down`; `moved`, whether an output has
    done more than its noise; `unsure`, whether the learner has a reason of its own to hold back.
    """
    if not len(theta):
        return (), {}
    own, inverse = np.diag(total.information), np.linalg.inv(firm(total.information))
    push = total.gradient(theta) * np.sign(theta)
    # A rough model needs a firmer push. There is a limit, as the push itself widens the error bars.
    noise = np.sqrt(own * np.minimum(np.diag(spread) / np.diag(inverse), 4.0))
    at_bound = (np.abs(theta) > 1 - 1e-9) & (push > 3 * noise) & (own > 25) & moved
    correlation = np.abs(inverse) / np.sqrt(np.diag(inverse)) - np.diag(np.full(len(theta), np.inf))
    confounded = inflated(total.information) & ~pinned
    status, partners = [], {}
    for i in range(len(theta)):
        if at_bound[i]:
            status.append(AT_BOUND)
        elif own[i] < _EXCITED or not moved:
            status.append(UNEXCITED)
        elif confounded[i]:
            status.append(CONFOUNDED)
            partners[i] = int(correlation[i].argmax())
        elif spread[i, i] > _PRECISE**2 or unsure or at_bound.any():
            status.append(LEARNING)
        else:
            status.append(CONVERGED)
    return tuple(status), partners


def inflated(information: np.ndarray) -> np.ndarray:
    """Per parameter, whether not knowing the others raises its variance a thousandfold."""
    return np.diag(information) * np.diag(np.linalg.inv(firm(information))) > _CONFOUNDED


def pinned_down(information: np.ndarray) -> np.ndarray:
    """Per parameter, whether it is well known even so, by information that was all taken at one θ.

    Ordinary error bars cannot say. Windows that were replayed at different points of a curved valley, such
    as a product of two parameters, seem to pin both.
    """
    variance = np.diag(np.linalg.inv(firm(information)))
    return (variance < _PINNED**2) & (variance * np.diag(information) < _CONFOUNDED**3)

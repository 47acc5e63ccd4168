"""A status for each parameter, from the information about it, in half-ranges."""

from dataclasses import dataclass

import numpy as np

from ..results import AT_BOUND, CONFOUNDED, CONVERGED, LEARNING, MISFIT, UNEXCITED
from ..standards import NEAR, NOTABLE, SLIVER
from .quadratic import Quadratic, inverse


@dataclass(frozen=True)
class Tuning:
    confounded: float = 1000.0
    """The factor by which not knowing the others raises a variance: a correlation of 0.9995."""
    of_value: float = 0.1
    """A wider error bar than this share of the value is of no use; a move of half of it matters."""
    of_half_range: float = 0.01
    """One as narrow as this is of use all the same, for a value near 0."""


TUNING = Tuning()


def precise(values: np.ndarray, std: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Per parameter, in the user's units, whether its error bar is narrow enough."""
    return std <= np.maximum(TUNING.of_value * np.abs(values), TUNING.of_half_range * half)


def matters(move: np.ndarray, values: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Per parameter, whether such a move is both beyond chance and of a size to care about."""
    return (move > NOTABLE * std) & (move > TUNING.of_value / 2 * np.abs(values))


def classify(
    z: np.ndarray,
    total: Quadratic,
    at_one_point: np.ndarray,
    roughness: np.ndarray,
    misfit: np.ndarray,
    sure: np.ndarray,
) -> tuple[tuple[str, ...], dict[int, int]]:
    """Each parameter's status, and the partner of each confounded one.

    `at_one_point` is the part of the information that was all taken at one z. Parts from different points of
    a curved valley, such as a product of two parameters, would seem to pin both. `roughness` is the factor by
    which each variance exceeds that for white residuals; `sure`, whether the learner would vouch for it.
    """
    # It is excited where ±2 σ would be near, were the others known. One that is pinned is of use, however it
    # correlates.
    own, covariance = np.diag(total.information), inverse(at_one_point)
    variance, excited = np.diag(covariance), np.diag(total.information) >= (2 / NEAR) ** 2
    # A rough model needs a firmer push. There is a limit, as the push itself makes the residuals rough.
    push = total.gradient(z) * np.sign(z) / np.sqrt(np.minimum(roughness, NOTABLE**2) / variance)
    at_bound = (np.abs(z) >= 1 - 1e-9) & (push > NOTABLE) & (own > 2 / NEAR)
    inflation = variance * np.diag(at_one_point)
    pinned = (variance < SLIVER**2) & (inflation < TUNING.confounded**3)  # beyond that it is rounding
    confounded = (inflation > TUNING.confounded) & ~pinned
    reasons = np.array([at_bound, ~excited, confounded, misfit, ~sure | at_bound.any(), np.ones(len(z))])
    status = tuple(
        (AT_BOUND, UNEXCITED, CONFOUNDED, MISFIT, LEARNING, CONVERGED)[k] for k in reasons.argmax(axis=0)
    )
    correlation = np.abs(covariance) / np.sqrt(variance) - np.diag(np.full(len(z), np.inf))
    return status, {i: int(correlation[i].argmax()) for i, name in enumerate(status) if name == CONFOUNDED}

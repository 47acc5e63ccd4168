"""The one classifier of a parameter's status. Each learner gathers its own evidence for it."""

from dataclasses import dataclass

import numpy as np

from ..results import APPROXIMATE, AT_BOUND, CONFOUNDED, CONVERGED, LEARNING, MISFIT, SETTLED, UNEXCITED

MAX_CONFOUNDING = 1000.0
"""The factor by which not knowing the other parameters may raise a variance: a correlation of 0.9995."""
MAX_STD_OF_VALUE = 0.1
"""An error bar that is wider than this share of the value is of no use."""
MAX_STD_OF_HALF_RANGE = 0.01
"""One that is as narrow as this share of the half-range is of use all the same, for a value near 0."""
MIN_MOVE_SIGMAS = 3.0
MIN_MOVE_OF_VALUE = 0.05
"""A move of a parameter matters where it exceeds both of these."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each array has a Boolean per parameter."""

    at_bound: np.ndarray
    unexcited: np.ndarray
    confounded: np.ndarray
    misfit: np.ndarray
    unsettled: np.ndarray
    biased: np.ndarray
    """Whether the error bar is too wide once it has the possible bias."""


def classify(evidence: Evidence, misfit_first: bool = False) -> tuple[str, ...]:
    """For each parameter, the first status whose evidence holds, or else `converged`.

    `misfit_first` is for a robot, where a driver's fault makes all the other evidence meaningless.
    """
    in_order = [
        (AT_BOUND, evidence.at_bound),
        (UNEXCITED, evidence.unexcited),
        (CONFOUNDED, evidence.confounded),
        (MISFIT, evidence.misfit),
        (LEARNING, evidence.unsettled),
        (APPROXIMATE, evidence.biased),
    ]
    if misfit_first:
        in_order.insert(0, (MISFIT, evidence.misfit))
    parameters = range(len(evidence.unsettled))
    return tuple(next((status for status, holds in in_order if holds[i]), CONVERGED) for i in parameters)


def learning_instead_of(status: str, statuses: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(LEARNING if one == status else one for one in statuses)


def in_doubt(statuses: tuple[str, ...]) -> tuple[str, ...]:
    """The same, with none that is settled."""
    return tuple(LEARNING if one in SETTLED else one for one in statuses)


def precise(values: np.ndarray, std: np.ndarray, half_ranges: np.ndarray) -> np.ndarray:
    """Per parameter, whether its error bar is narrow enough. All are in the user's units."""
    return std <= np.maximum(MAX_STD_OF_VALUE * np.abs(values), MAX_STD_OF_HALF_RANGE * half_ranges)


def matters(move: np.ndarray, values: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Per parameter, whether such a move is both beyond chance and of a size to care about."""
    return (move > MIN_MOVE_SIGMAS * std) & (move > MIN_MOVE_OF_VALUE * np.abs(values))

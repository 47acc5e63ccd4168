"""Whether several recordings agree on θ."""

from collections.abc import Sequence

import numpy as np

from ..results import ParameterEstimate
from .statuses import matters


def disagreement(own: Sequence[ParameterEstimate]) -> np.ndarray:
    """Per parameter, half the distance between the two recordings that disagree most; else 0."""
    values = np.array([one.values for one in own])
    deviations = np.array([one.random_std for one in own])
    apart = np.abs(values[:, None] - values)
    size = np.maximum(np.abs(values[:, None]), np.abs(values))
    beyond = matters(apart, size, deviations[:, None] + deviations)
    return np.where(beyond, apart, 0).max(axis=(0, 1)) / 2

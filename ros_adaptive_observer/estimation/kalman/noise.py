"""The noise model of the published filter, whose equations are in disturbances.py."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_LEAST_VARIANCE = 1e-60
"""A disturbance with none would fade into subnormal numbers, on which a processor is very slow."""


@dataclass(frozen=True, eq=False)
class NoiseModel:
    outputs: np.ndarray
    """R: the variance of each output's white noise."""
    states: np.ndarray
    """Q: the variance per second of each equation's white noise. The lags of sensors have entries too."""
    disturbances: np.ndarray
    """The variance of each disturbance."""
    correlation_times: np.ndarray
    """Of each disturbance, in seconds."""


class KernelNoise(NamedTuple):
    """A noise model as `Kalman` takes it."""

    Q: np.ndarray
    """For the states, and then the disturbances."""
    decay_rates: np.ndarray


def kernel_noise(noise: NoiseModel, least_Q: np.ndarray) -> KernelNoise:
    decay_rates = 1 / noise.correlation_times
    # White noise of this size keeps a first-order process at its variance.
    driving = 2 * np.maximum(noise.disturbances, _LEAST_VARIANCE) * decay_rates
    return KernelNoise(np.concatenate([np.maximum(noise.states, least_Q), driving]), decay_rates)

"""The model's error on each joint's effort, as a multiple of the noise of that effort's sensor.

It follows identification/explained.py: what the sensor's noise accounts for is taken out of the residuals, so
an exact model gives nearly 0. A robot's residuals are averages over windows, which keep a share g of the
variance σ² of a sample's white noise:

    model error = √(mean square of the residuals − g·σ²) / σ,   g = 2/(3·half-width·sample rate)
"""

import math

import numpy as np

from ....model.robot.spec import RobotModel
from ...data.noise import (
    MAX_MEASURED_SAMPLES,
    MIN_MEASURED_SAMPLES,
    REMEASURE_SHARE,
    SIGMA_PER_MEDIAN_DEVIATION,
    fourth_difference,
    median,
)
from ...work import Work
from .fit import MIN_NOISE_SHARE
from .regression import half_width

MIN_JOINT_WINDOWS = 160
"""A joint's error is given once the fit has this many of its windows. A fit to few hides much of it."""


class EffortNoise:
    """Keeps the latest efforts, and measures each sensor's noise from their fourth differences.

    It takes their median, since dry friction makes an effort jump whenever its joint turns round.
    """

    sigma: np.ndarray
    """The σ of one sample of each joint's effort. It is NaN until it has been measured."""

    def __init__(self, model: RobotModel) -> None:
        self._joints = len(model.joints)
        self._least_sigma = MIN_NOISE_SHARE * model.sizes.effort
        self._efforts = np.zeros((0, self._joints))
        self._samples_since_measurement = 0
        self.sigma = np.full(self._joints, np.nan)

    def update(self, samples: np.ndarray) -> Work[None]:
        """Takes new samples, with the shape (rows, signals), and measures again once enough are new."""
        efforts = samples[:, -self._joints :]
        self._efforts = np.concatenate([self._efforts, efforts])[-MAX_MEASURED_SAMPLES:]
        self._samples_since_measurement += len(efforts)
        held = len(self._efforts)
        if held >= MIN_MEASURED_SAMPLES and self._samples_since_measurement >= REMEASURE_SHARE * held:
            yield from self._measure()

    def _measure(self) -> Work[None]:
        self._samples_since_measurement = 0
        even_stamps = np.arange(len(self._efforts), dtype=float)
        for joint, efforts in enumerate(self._efforts.T):
            yield None
            differences = np.abs(fourth_difference(even_stamps, efforts))
            # An effort that stands quite still says nothing about its noise.
            differences = differences[differences > 0]
            if len(differences):
                measured = SIGMA_PER_MEDIAN_DEVIATION * median(differences)
                self.sigma[joint] = max(measured, self._least_sigma[joint])


def model_errors(
    model: RobotModel, residuals: np.ndarray, windows: np.ndarray, sigma: np.ndarray
) -> dict[str, float]:
    """Returns the model's error by the name of the effort, without those that are not known yet.

    The arrays have an entry per joint: the root mean square of its residuals, the number of windows that this
    rests on, and its sensor's noise.
    """
    kept_noise_share = 2 / (3 * half_width(model) * model.sample_rate)
    errors = {}
    for joint, residual, count, noise in zip(model.joints, residuals, windows, sigma, strict=True):
        if count >= MIN_JOINT_WINDOWS and not math.isnan(noise):
            excess = (residual / noise) ** 2 - kept_noise_share
            errors[f"{joint}_effort"] = math.sqrt(max(excess, 0))
    return errors

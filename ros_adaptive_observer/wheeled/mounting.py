"""Finds which way an IMU is mounted: the direction, in its own frame, of the base's vertical axis."""

from typing import NamedTuple

import numpy as np

from .motion import Steps, ratio
from .sensors import Sensors
from .topics import Series

GRAVITY = 9.81
GRAVITY_TOLERANCE = 0.3
"""An accelerometer shows gravity where its mean is within this share of it. Some drivers take it out."""
NEGLIGIBLE_COMPONENT = 0.1
"""An axis that takes less than this share of a turn is not read. A floor's slope can account for that."""


class Mounting(NamedTuple):
    weights: np.ndarray
    """The base's turn rate is the sum of the three rates, each times its weight."""
    source: str
    """What shows that, in a few words."""


def mounting_of(imu: Series, sensors: Sensors, steps: Steps, turn: np.ndarray | None) -> Mounting:
    """`turn` is in proportion to the base's turn rate in each step, if another sensor gives that."""
    rates = np.array([steps.mean(imu.t, axis) for axis in imu.values[:, :3].T])
    up, source = _up(imu, sensors, rates, turn)
    up = up / np.linalg.norm(up)
    agreement = None if turn is None else ratio(up @ rates, turn)
    if agreement is not None and agreement < 0:  # the driver gives gravity, and not the force against it
        up = -up
        source = "how it turns with the base"
    read = np.where(np.abs(up) < NEGLIGIBLE_COMPONENT, 0, up)
    return Mounting(read / (read @ read), source)


def _up(imu: Series, sensors: Sensors, rates: np.ndarray, turn: np.ndarray | None) -> tuple[np.ndarray, str]:
    accelerations = imu.values[np.isfinite(imu.values[:, 3:]).all(axis=1), 3:]
    if len(accelerations):
        mean = accelerations.mean(axis=0)
        if abs(np.linalg.norm(mean) / GRAVITY - 1) < GRAVITY_TOLERANCE:
            return mean, "gravity"
    if turn is not None:
        both = np.isfinite(turn) & np.isfinite(rates).all(axis=0)
        along = rates[:, both] @ (turn[both] - turn[both].mean()) if both.any() else np.zeros(3)
        if along.any() and ratio(along @ rates, turn) is not None:
            return along, "how it turns with the base"
    if placement := sensors.frames.placement(imu.frame, sensors.base_frame):
        return placement.rotation[2], "TF"
    return np.array([0.0, 0.0, 1.0]), "a guess, since neither gravity, a turn nor TF shows it"

"""Chooses the topics of a wheeled base: its wheels or its Odometry, an IMU, and a pose or GPS fixes."""

import re
from dataclasses import dataclass

import numpy as np

from .frames import Frames
from .topics import FIX, IMU, JOINT_STATE, ODOMETRY, POSE, POSE_WITH_COVARIANCE, Series, Survey

MIN_MESSAGES = 10
"""A topic with fewer cannot drive the model."""
MAX_PRECISE_FIX_STD = 0.1
"""In metres, as with RTK."""
_NO_MEASUREMENT = {"filtered", "truth", "groundtruth", "goal", "initialpose", "set", "target", "cmd", "ekf"}
"""Words in the name of a topic that has another estimator's result, a simulator's truth, or a wish."""
_FIXED_FRAMES = {"map", "world", "earth", "utm", "mocap"}
_NOT_DRIVEN = {"caster", "castor", "steer", "steering", "swivel", "suspension", "drop"}
_DRIVEN = {"wheel", "drivewheel", "drive", "motor", "track", "sprocket", "axle"}
_SIDES = {
    "left": {"left", "l", "fl", "rl", "bl", "ml", "lf", "lb", "lr", "lm"},
    "right": {"right", "r", "fr", "rr", "br", "mr", "rf", "rb", "rm"},
}


@dataclass
class Sensors:
    left_wheels: list[Series]
    right_wheels: list[Series]
    """Both are empty, or neither is."""
    odometry: Series | None
    """The base's own."""
    imu: Series | None
    pose: Series | None
    fixes: Series | None
    """None where there is a pose, which is in a frame of its own."""
    frames: Frames
    unused: list[str]
    """The other topics of those types."""

    @property
    def base_frame(self) -> str:
        if self.odometry and self.odometry.child_frame:
            return self.odometry.child_frame
        return "base_footprint" if self.frames.parents.get("base_link") == "base_footprint" else "base_link"

    @property
    def has_a_position(self) -> bool:
        return bool(self.pose or self.fixes)

    @property
    def shows_the_heading_well(self) -> bool:
        """Whether it is good enough to calibrate a gyro's scale, which is seldom more than 2% off."""
        has_precise_fixes = self.fixes and 0 < np.median(self.fixes.values[:, 3]) < MAX_PRECISE_FIX_STD**2
        return bool(self.pose or has_precise_fixes)


def choose(survey: Survey) -> Sensors:
    measured = Survey([one for one in survey.series if not words(one.topic) & _NO_MEASUREMENT], survey.frames)
    left, right = _wheels(measured.of_type(JOINT_STATE))
    odometries = measured.of_type(ODOMETRY)
    located = [
        one for one in odometries if words(one.frame) & _FIXED_FRAMES and "odom" not in words(one.frame)
    ]
    own = [one for one in odometries if not any(one is other for other in located)]
    # A simulated base may give its only Odometry in the world's frame.
    odometry = max(_long_enough(own or ([] if left else located)), key=_as_a_bases_odometry, default=None)
    poses = [one for one in measured.of_type(POSE_WITH_COVARIANCE, POSE) if "odom" not in words(one.frame)]
    poses += [one for one in located if one is not odometry and "gps" not in words(one.topic)]
    pose = _busiest([one for one in poses if np.isfinite(one.values[:, :3]).all(axis=1).any()])
    fixes = None if pose else _busiest(measured.of_type(FIX))
    imu = _busiest([one for one in _long_enough(measured.of_type(IMU)) if _has_rates(one)])

    used = {one.topic for one in (*left, odometry, imu, pose, fixes) if one}
    unused = sorted({one.topic for one in survey.series} - used)
    return Sensors(left, right, odometry, imu, pose, fixes, survey.frames, unused)


def words(name: str) -> set[str]:
    """Returns the words of a name such as `frontLeft_wheel2`, in small letters."""
    found = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}
    for word in list(found):
        if run_together := re.fullmatch(r"(left|right|l|r)(wheel)|(wheel)(left|right|l|r)", word):
            found |= set(filter(None, run_together.groups()))
    return found


def _wheels(joints: list[Series]) -> tuple[list[Series], list[Series]]:
    """Returns the left and the right wheels, from the first topic that has both."""
    joints = [one for one in _long_enough(joints) if np.isfinite(one.values).any()]
    driven = [one for one in joints if words(one.joint) & _DRIVEN and not words(one.joint) & _NOT_DRIVEN]
    wheels = [one for one in driven if "wheel" in words(one.joint)] or driven
    for topic in dict.fromkeys(one.topic for one in wheels):
        own = [one for one in wheels if one.topic == topic]
        left, right = ([one for one in own if words(one.joint) & names] for names in _SIDES.values())
        if left and right:
            return left, right
    return [], []


def _long_enough(series: list[Series]) -> list[Series]:
    return [one for one in series if len(one.t) >= MIN_MESSAGES]


def _busiest(series: list[Series]) -> Series | None:
    return max(series, key=lambda one: len(one.t), default=None)


def _as_a_bases_odometry(one: Series) -> tuple[bool, bool, int]:
    """Ranks an Odometry: that of the wheels comes before that of a camera or a lidar."""
    named = words(one.topic)
    return bool(named & {"wheel", "controller", "cont", "base"}), one.topic.endswith("/odom"), -len(one.topic)


def _has_rates(imu: Series) -> bool:
    rates = imu.values[:, :3]
    return bool((np.isfinite(rates) & (rates != 0)).any())

"""How a robot's data is read, relative to what its model file says."""

from dataclasses import dataclass

import numpy as np

from ....model.robot.spec import PerJoint, RobotModel, per_joint

Changes = dict[str, object]
"""Values for the model file, by dotted key."""


@dataclass(eq=False)
class Reading:
    """Arrays have an entry per joint. The true position is `position_scale`·position + `zero`."""

    position_scale: np.ndarray
    zero: np.ndarray
    effort_scale: np.ndarray
    delay: np.ndarray
    """Of the effort, in seconds."""
    without_gravity: np.ndarray
    without_load: np.ndarray
    """Whether the effort shows nothing of the links at all."""
    gravity: np.ndarray
    """The three components of the whole robot's."""

    @staticmethod
    def as_declared(model: RobotModel) -> "Reading":
        n = len(model.joints)
        without_gravity = np.isin(model.joints, model.robot.without_gravity)
        gravity = np.array(model.robot.gravity, float)
        without_load = np.isin(model.joints, model.robot.positions_only)
        return Reading(
            np.ones(n), np.zeros(n), np.ones(n), np.zeros(n), without_gravity, without_load, gravity
        )

    @property
    def shown_load(self) -> np.ndarray:
        """The size of each effort that the driver gives for one unit that the links need."""
        return np.where(self.without_load, 0.0, 1 / np.abs(self.effort_scale))


def changes(model: RobotModel, reading: Reading, earlier: Reading | None = None) -> Changes:
    """Returns what makes the model read its data so: as it is declared, or once it has an earlier reading."""
    before = _keys(model, earlier or Reading.as_declared(model))
    return {key: value for key, value in _keys(model, reading).items() if value != before[key]}


def _keys(model: RobotModel, reading: Reading) -> Changes:
    joints = np.array(model.joints)
    keys: Changes = {
        "robot.gravity": [_rounded(one) for one in reading.gravity],
        "robot.without_gravity": joints[reading.without_gravity].tolist(),
        "robot.positions_only": joints[reading.without_load].tolist(),
        "robot.position_scale": _scaled(model, model.robot.position_scale, reading.position_scale),
        "robot.effort_scale": _scaled(model, model.robot.effort_scale, reading.effort_scale),
    }
    for k, joint in enumerate(model.joints):
        position = model.outputs[f"{joint}_position"]
        effort = model.outputs[f"{joint}_effort"]
        zero = reading.position_scale[k] * position.offset + reading.zero[k]
        keys[f"outputs.{joint}_position.offset"] = _rounded(zero)
        keys[f"outputs.{joint}_effort.offset"] = _rounded(reading.effort_scale[k] * effort.offset)
        keys[f"outputs.{joint}_effort.delay"] = _rounded(effort.delay + reading.delay[k])
    return keys


def _scaled(model: RobotModel, given: PerJoint, factors: np.ndarray) -> float | dict[str, float]:
    """Returns the value of a key that has a scale for each joint, multiplied by these factors."""
    scales = [_rounded(one) for one in per_joint(given, model.joints, "robot", 1.0) * factors]
    if len(set(scales)) == 1:
        return scales[0]
    return {joint: scale for joint, scale in zip(model.joints, scales, strict=True) if scale != 1}


def _rounded(value: float) -> float:
    return float(f"{value:.6g}") + 0.0

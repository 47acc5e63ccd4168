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


def changes(model: RobotModel, reading: Reading) -> Changes:
    """Returns what makes the model read its data so."""
    declared = Reading.as_declared(model)
    found: Changes = {}
    if (reading.gravity != declared.gravity).any():
        found["robot.gravity"] = [_rounded(one) for one in reading.gravity]
    if (reading.without_gravity != declared.without_gravity).any():
        found["robot.without_gravity"] = np.array(model.joints)[reading.without_gravity].tolist()
    if (reading.without_load != declared.without_load).any():
        found["robot.positions_only"] = np.array(model.joints)[reading.without_load].tolist()
    if (reading.position_scale != 1).any():
        found["robot.position_scale"] = scaled(model, model.robot.position_scale, reading.position_scale)
    if (reading.effort_scale != 1).any():
        found["robot.effort_scale"] = scaled(model, model.robot.effort_scale, reading.effort_scale)
    for k, joint in enumerate(model.joints):
        position = model.outputs[f"{joint}_position"]
        effort = model.outputs[f"{joint}_effort"]
        wanted = {
            "position.offset": (
                position.offset,
                reading.position_scale[k] * position.offset + reading.zero[k],
            ),
            "effort.offset": (effort.offset, reading.effort_scale[k] * effort.offset),
            "effort.delay": (effort.delay, effort.delay + reading.delay[k]),
        }
        for key, (old, new) in wanted.items():
            if new != old:
                found[f"outputs.{joint}_{key}"] = _rounded(new)
    return found


def scaled(model: RobotModel, given: PerJoint, factors: np.ndarray) -> float | dict[str, float]:
    """Returns the value of a key that has a scale for each joint, multiplied by these factors."""
    scales = [_rounded(one) for one in per_joint(given, model.joints, "robot", 1.0) * factors]
    if len(set(scales)) == 1:
        return scales[0]
    return {joint: scale for joint, scale in zip(model.joints, scales, strict=True) if scale != 1}


def _rounded(value: float) -> float:
    return float(f"{value:.6g}") + 0.0

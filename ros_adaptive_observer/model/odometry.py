"""The expressions of a model's `publish.odometry` and `ros_parameters`, and what follows from them."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .errors import InputError
from .expressions import parse_expression
from .model import Model
from .plant import column, dependencies
from .publish import POSE_AXES, TWIST_AXES

POSITION_AXES = POSE_AXES[:3]
SMOOTH_FRAME = "odom"
"""REP 105 gives this name to a frame in which the pose never jumps."""
UNLOCATED_HALF_RANGES = 0.9
"""A position with this σ has had no fix yet."""


def pose_and_twist(model: Model) -> Any:
    """Returns a column of the pose's six axes and then the twist's, with 0 for those that are not given."""
    plant = model.plant
    odometry = model.publish.odometry
    assert odometry is not None
    derived = dict(zip(model.derived, ca.vertsplit(plant.derived), strict=False))
    symbols = {**derived, **plant.symbols}
    entries = []
    for part, given, axes in (("pose", odometry.pose, POSE_AXES), ("twist", odometry.twist, TWIST_AXES)):
        for axis in axes:
            path = f"publish.odometry.{part}.{axis}"
            entries.append(parse_expression(given.get(axis, "0"), path, symbols, plant.functions))
    return column(entries)


def pose_states(model: Model) -> dict[str, int]:
    """Returns the index of the state for each axis of the pose that is just one state."""
    odometry = model.publish.odometry
    names = list(model.states)
    given = {axis: expression.strip() for axis, expression in odometry.pose.items()} if odometry else {}
    return {axis: names.index(name) for axis, name in given.items() if name in names}


def position_states(model: Model) -> np.ndarray:
    """Tells for each state whether the published position has it in its expressions."""
    if model.publish.odometry is None:
        return np.zeros(len(model.states), bool)
    position = pose_and_twist(model)[: len(POSITION_AXES)]
    return np.asarray(dependencies(position, model.plant.x).any(axis=0))


def is_smooth(model: Model) -> bool:
    """Tells whether the model publishes a position that no output corrects. That must never jump."""
    states = position_states(model)
    return bool(states.any() and not (states & model.plant.seen).any())


def is_located(model: Model) -> Callable[[np.ndarray], np.ndarray]:
    """Returns a test of the states' σ, along the last axis, for whether the position has had a fix."""
    corrected = position_states(model) & model.plant.seen
    limits = np.where(corrected, UNLOCATED_HALF_RANGES * model.plant.states.half, np.inf)
    return lambda std: np.asarray((std < limits).all(axis=-1))


def ros_parameters(model: Model) -> dict[str, dict[str, Any]]:
    """Returns the expression of each ROS parameter, by node and by name."""
    plant = model.plant
    derived = dict(zip(model.derived, ca.vertsplit(plant.derived), strict=False))
    symbols = {**derived, **plant.symbols}
    found: dict[str, dict[str, Any]] = {}
    for node, texts in model.ros_parameters.items():
        for name, text in texts.items():
            path = f"ros_parameters.{node}.{name}"
            expression = ca.SX(parse_expression(text, path, symbols, plant.functions))
            if ca.depends_on(expression, ca.vertcat(plant.x, plant.u)):
                raise InputError(f"{path}: has a state or an input in it. Use only parameters and constants.")
            found.setdefault(node, {})[name] = expression
    return found


def check_publishing(model: Model) -> None:
    ros_parameters(model)
    odometry = model.publish.odometry
    if odometry is None:
        return
    pose_and_twist(model)
    if not (odometry.pose or odometry.twist):
        raise InputError("publish.odometry: give a `pose`, a `twist` or both.")
    if odometry.frame == odometry.child_frame:
        raise InputError(f"publish.odometry.child_frame: must differ from the frame, {odometry.frame}.")
    if odometry.tf and not odometry.pose:
        raise InputError("publish.odometry.tf: needs a `pose`.")
    is_corrected = (position_states(model) & model.plant.seen).any()
    if odometry.tf and is_corrected and odometry.frame.split("/")[-1] == SMOOTH_FRAME:
        raise InputError(
            f"publish.odometry.frame: the outputs correct this pose, so it can jump, and in TF "
            f"{SMOOTH_FRAME} must not (REP 105). Use `frame: map`."
        )

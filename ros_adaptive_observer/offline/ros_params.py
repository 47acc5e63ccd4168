"""A model's `ros_parameters` at the learned values, as a ROS params file."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..estimation.results import LEARNING, SETTLED, ParameterEstimate
from ..model.errors import InputError
from ..model.model import Model
from ..model.odometry import ros_parameters
from ..model.plant import dependencies

MAX_UNSETTLED_STD_OF_VALUE = 0.01
"""A parameter that is still `learning` is good enough for another node where its error bar is this narrow."""
_HEADING = (
    "# Written by adaptive-observer. Load it after the node's own params file, whose values it replaces."
)


class RosParams(NamedTuple):
    text: str
    objection: str
    """Why the values should not be used, if the data has not given them."""


def check_ros_params_can_be_written(model: Model) -> None:
    if not model.ros_parameters:
        raise InputError(
            f"{model.source}: --write-ros-params needs `ros_parameters` in the model, as in "
            "ros_parameters: {my_controller: {wheel_radius: radius}}."
        )


def learned_ros_params(model: Model, learned: ParameterEstimate) -> RosParams:
    theta = model.plant.theta
    lines = [_HEADING]
    is_used = np.zeros(len(model.parameters), bool)
    for node, expressions in ros_parameters(model).items():
        lines += [f'"{node if node.startswith("/") else "/**/" + node}":', "  ros__parameters:"]
        for name, expression in expressions.items():
            evaluate = ca.Function("value", [theta], [expression, ca.gradient(expression, theta)])
            values, gradient = (part.full().ravel() for part in evaluate(learned.values))
            if not math.isfinite(values[0]):
                raise InputError(
                    f"{model.source}: ros_parameters.{node}.{name}: undefined at the learned values."
                )
            std = math.sqrt(max(gradient @ learned.covariance @ gradient, 0))
            lines.append(f'    "{name}": {_as_a_double(values[0])}' + (f"  # +/- {std:.2g}" if std else ""))
            is_used |= dependencies(expression, theta)[0]
    is_narrow = learned.std <= MAX_UNSETTLED_STD_OF_VALUE * np.abs(learned.values)
    unknown = []
    for name, status, used, narrow in zip(model.parameters, learned.status, is_used, is_narrow, strict=True):
        if used and status not in SETTLED and not (status == LEARNING and narrow):
            unknown.append(f"{name} is {status}")
    objection = f"The data does not give these values: {', '.join(unknown)}." if unknown else ""
    return RosParams("\n".join(lines) + "\n", objection)


def _as_a_double(value: float) -> str:
    """With a point and no exponent. ROS would take 1 for an integer, which a node then refuses."""
    return np.format_float_positional(value, precision=9, fractional=False, trim="0")

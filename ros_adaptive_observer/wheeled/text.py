"""The whole model file of a base: what was found, its equations, and what it publishes."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..logs.bags.bag import Bag
from ..logs.options import Progress
from ..model.errors import InputError
from .draft import Draft, comment, scalar
from .equations import add_equations
from .findings import findings, takes_over_tf
from .geometry import Base, base_of
from .sensors import Sensors, choose
from .topics import survey

MIN_SAMPLE_RATE = 5.0
DEFAULT_CONTROLLER = "diff_drive_controller"
_WHEEL_PARAMETERS = """\
    wheel_radius: (left_radius + right_radius)/2
    left_wheel_radius_multiplier: 2*left_radius/(left_radius + right_radius)
    right_wheel_radius_multiplier: 2*right_radius/(left_radius + right_radius)
    wheel_separation: track
    wheel_separation_multiplier: 1
"""
_TWIST_PARAMETERS = """\
    # These hold if the multipliers were 1 during the recording. Otherwise multiply each by what it was.
    left_wheel_radius_multiplier: speed_scale
    right_wheel_radius_multiplier: speed_scale
    wheel_separation_multiplier: speed_scale/turn_scale
"""


class BaseModel(NamedTuple):
    text: str
    findings: list[str]
    """What was chosen, and what could not be found, a sentence each. The text begins with them."""


def model_from_bag(path: Path, progress: Progress) -> BaseModel:
    with Bag(path) as bag:
        found = survey(bag, progress)
    sensors = choose(found)
    if not (sensors.left_wheels or sensors.odometry):
        joints = sorted({one.joint for one in found.series if one.joint})
        has = f"Its joints are: {', '.join(joints[:12])}. " if joints else ""
        raise InputError(
            f"{path}: has neither wheels nor an Odometry, so no wheeled base can be made of it. {has}"
            "Record /joint_states, with joints named like left_wheel and right_wheel, or the base's /odom. "
            "For an arm, give its URDF; for another plant, leave out --from."
        )
    base = base_of(sensors)
    draft = Draft()
    add_equations(draft, base)
    sentences = findings(base)
    parts = [
        comment("A differential or skid-steered base. See docs/wheeled.md."),
        *(comment(sentence) for sentence in sentences),
        "name: base",
        f"sample_rate: {_sample_rate(base):.3g}\n",
        draft.sections(),
        "# A base that stands still shows nothing of its heading, so no observer can be certified for it.",
        "observer: {certify: false}\n",
        _publishing(sensors),
        _ros_parameters(base),
    ]
    return BaseModel("\n".join(parts), sentences)


def _sample_rate(base: Base) -> float:
    leading = base.wheels.left[0].series if base.wheels else base.sensors.odometry
    assert leading is not None
    return float(np.fmax(np.round(leading.rate), MIN_SAMPLE_RATE))


def _publishing(sensors: Sensors) -> str:
    odometry = sensors.odometry
    frame = "map" if sensors.has_a_position else "odom"
    if sensors.pose and sensors.pose.frame:
        frame = sensors.pose.frame
    elif odometry and odometry.frame and not sensors.has_a_position:
        frame = odometry.frame
    beside = f"tf: {{odom_topic: {scalar(odometry.topic.lstrip('/')) if odometry else 'odom'}}}"
    if takes_over_tf(sensors):
        transform = f"    {beside}"
    elif sensors.has_a_position:
        transform = f"    # {beside}   # once nothing else publishes that transform"
    else:
        transform = "    # tf: direct   # once the base's own driver no longer publishes that transform"
    return f"""\
publish:
  odometry:
    topic: odometry/filtered
    frame: {scalar(frame)}
    child_frame: {scalar(sensors.base_frame)}
    pose: {{x: x, y: y, yaw: yaw}}
    twist: {{vx: speed, wz: turn_rate}}
{transform}
"""


def _ros_parameters(base: Base) -> str:
    odometry = base.sensors.odometry
    named = odometry and re.search(r"/([A-Za-z_]\w*(?:controller|_cont))/odom$", odometry.topic, re.ASCII)
    return (
        "# `estimate --write-ros-params FILE` writes these for the controller. Check the name of its node.\n"
        f"ros_parameters:\n  {named[1] if named else DEFAULT_CONTROLLER}:\n"
        + (_WHEEL_PARAMETERS if base.wheels else _TWIST_PARAMETERS)
    )

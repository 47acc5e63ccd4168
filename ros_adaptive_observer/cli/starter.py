"""The text that `init` writes."""

import dataclasses
import json

from ..model.robot.spec import RobotModel
from ..model.schema import keys_of
from ..model.spec import Input, LearningSettings, ObserverSettings, Output, Parameter, State, Wired

STARTER = """\
# A mass on a spring, pushed by a force. Replace it with your plant, section by section.
name: plant
sample_rate: 200                      # Hz: the estimator's fixed step. Use the rate of your fastest sensor.

# Each state, with the range that it stays in. The certificate holds inside these ranges.
states:
  position: {range: [-1, 1], unit: m}
  velocity: {range: [-5, 5], unit: m/s}

# What drives the plant. Remove the section if nothing does.
inputs:
  force: {range: [-50, 50], unit: N}

# The unknowns, each with a range that surely holds it. Keep 0 out of the range of a divisor.
parameters:
  mass: {range: [0.5, 5], unit: kg}
  damping: {range: [0, 10], unit: N s/m}

# Known numbers, and expressions that you want to name.
constants:
  stiffness: 40                       # N/m
definitions:
  spring: stiffness*position

# The time derivative of each state. Expressions may use + - * / ** and pi, and
# sin cos tan asin acos atan atan2 sinh cosh tanh exp log sqrt abs sign min max.
dynamics:
  position: velocity
  velocity: (force - damping*velocity - spring)/mass

# What is measured. In a table, an input or an output is read from the column of its name.
# `adaptive-observer inspect LOG` prints the keys that take it from another column or from a topic:
#   position: {equation: position, topic: /joint_states, field: "position[slider]"}
outputs:
  position: {equation: position, unit: m}

# A made-up truth, to try the model before there is data: `adaptive-observer demo FILE`.
# Only `simulate`, `demo` and the simulator node read this section. You may remove it.
simulation:
  parameters: {mass: 2, damping: 3}
  initial: {position: 0.2, velocity: 0}
  inputs:
    force: 8*sin(2*t) + 5*sin(7*t)
  noise: {position: 1e-3}
"""


def optional_keys() -> str:
    """A comment with the optional keys, taken from their declarations."""
    wiring = keys_of(Wired)
    lines = ["# Optional keys. Inside { }, put quotes around a value that holds a comma or a bracket."]
    for title, kind in (
        ("of a state", State),
        ("of a parameter", Parameter),
        ("of an input", Input),
        ("of an output", Output),
        ("of an input or an output", Wired),
        ("under observer:", ObserverSettings),
        ("under learning:", LearningSettings),
    ):
        lines += ["#", f"# {title}"]
        for name, field in keys_of(kind).items():
            shared = kind in (Input, Output) and name in wiring
            usual = "method" not in field.metadata and name != "learned_from"
            if field.default is not dataclasses.MISSING and not shared and usual:
                lines.append(f"#   {name:<14} {field.metadata['doc']}")
    return "\n".join(lines) + "\n"


def robot_starter(model: RobotModel, urdf: str) -> str:
    """`urdf` is the file's path, as YAML."""
    joints, tip = json.dumps(model.joints, ensure_ascii=False), json.dumps(model.tree.tip, ensure_ascii=False)
    return f"""\
name: robot
sample_rate: 100               # in Hz: that of the joint states
robot:
  urdf: {urdf}
  learn: [friction, links]     # also payload; [] only watches
  effort_scale: 1              # to N m or N. For currents: each drive's N m per A, in the order of the joints
  topic: joint_states
  # These are the defaults. Leave out a joint that has no measured effort, such as a gripper's.
  # joints: {joints}
  # tip: {tip}
  # gravity: [0, 0, -9.81]
"""

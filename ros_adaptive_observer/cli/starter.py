"""The text that `init` writes."""

import dataclasses
import math
import re

import yaml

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


def yaml_text(text: str) -> str:
    """Returns a YAML scalar that any reader takes for `text`. Only a plain word or path has no quotes."""
    is_a_word = re.fullmatch(r"[\w./][\w./-]*", text)
    if is_a_word and yaml.resolver.Resolver().resolve(yaml.ScalarNode, text, (True, False)).endswith(":str"):
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).rstrip("\n")


def robot_starter(model: RobotModel, urdf: str) -> str:
    """`urdf` is the way from the new file to the description."""
    joints = [yaml_text(name) for name in model.joints]
    lines = [
        "name: robot",
        "sample_rate: 100               # in Hz: that of the joint states",
        "robot:",
        f"  urdf: {yaml_text(urdf)}",
    ]
    if arguments := model.robot.xacro_arguments:
        lines.append("  xacro_arguments:")
        lines += [f"    {yaml_text(name)}: {yaml_text(value)}" for name, value in arguments.items()]
    lines += [
        "  # The joints whose efforts are measured. Any other stays at 0.",
        f"  joints: [{', '.join(joints)}]",
        "  # The link that holds the payload. The wrench is given in its frame.",
        f"  tip: {yaml_text(model.tree.tip)}",
        "  # To N m or N. For currents, each drive's N m per A. A negative one reverses the sign.",
        "  effort_scale:",
        *(f"    {name}: 1" for name in joints),
        "  learn: [friction, links]     # also payload; [] only watches",
        "  topic: joint_states",
        "  # gravity: [0, 0, -9.81]     # in the root's frame",
    ]
    return "\n".join(lines) + "\n"

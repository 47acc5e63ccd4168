"""The reading of a URDF from which a robot's ranges follow.

The ranges are part of a model's hash, which params files and saved states hold. So they must stay what they
were before `quat_xyzw` and one-sided limits were understood. A range only says how large a quantity may be,
so it loses little by that. The dynamics always come from the full reading.
"""

import math
import re
from dataclasses import replace

from .spec import Robot
from .tree import Tree
from .urdf import Joint, parse_urdf

_QUATERNION = re.compile(r' quat_xyzw="[^"]*"')


def tree_for_ranges(tree: Tree, robot: Robot) -> Tree:
    """Returns `tree` without its quaternions, and with 0 for the open side of a one-sided limit."""
    mechanics = tree.urdf.mechanics
    if not _QUATERNION.search(mechanics) and not any(joint.is_one_sided for joint in tree.joints):
        return tree
    urdf = parse_urdf(_QUATERNION.sub("", mechanics))
    joints = {name: _closed_at_zero(joint) for name, joint in urdf.joints.items()}
    return Tree(replace(urdf, joints=joints), robot.joints, tree.tip, robot.links)


def _closed_at_zero(joint: Joint) -> Joint:
    if not joint.is_one_sided:
        return joint
    low, high = (0.0 if math.isinf(limit) else limit for limit in joint.limits)
    return replace(joint, limits=(low, high))

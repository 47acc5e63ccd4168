"""What a model file says of its results in ROS: the Odometry, its transform, and other nodes' parameters."""

import re
from dataclasses import dataclass
from typing import Any

from .errors import InputError, quote, suggest
from .schema import between, choice, key, record, text

POSE_AXES = ("x", "y", "z", "roll", "pitch", "yaw")
TWIST_AXES = ("vx", "vy", "vz", "wx", "wy", "wz")
"""Both are in the order of an Odometry's covariances."""
DIRECT = "direct"
MAX_NODES = 20
MAX_NODE_PARAMETERS = 200
_NODE_NAME = r"/?(?:(?:\*\*?|[A-Za-z_]\w*)/)*[A-Za-z_]\w*"
_PARAMETER_NAME = r"[A-Za-z_]\w*(?:\.\w+)*"


def _axes(names: tuple[str, ...]) -> Any:
    def read(node: Any, path: str) -> dict[str, str]:
        if not isinstance(node, dict):
            raise InputError(f"{path}: expected a mapping such as {{{names[0]}: ...}}.")
        for name in node:
            if name not in names:
                raise InputError(f"{path}.{name[:60]}: unknown key. {suggest(name, names)}")
        return {name: text(expression, f"{path}.{name}") for name, expression in node.items()}

    return read


def _frame(node: Any, path: str) -> str:
    if not re.fullmatch(r"[^\s/]\S*", text(node, path)):
        raise InputError(f"{path}: {quote(node)} cannot name a frame. TF takes no space, and no / in front.")
    return str(node)


@dataclass(frozen=True, kw_only=True)
class BesideOdom:
    odom_topic: str = key(text, "the base's own Odometry, which goes with its transform")
    tolerance: float = key(between(0, 60), "seconds by which the transform is dated ahead", 0.2)


def _transform(node: Any, path: str) -> BesideOdom | str:
    return record(BesideOdom)(node, path) if isinstance(node, dict) else choice(DIRECT)(node, path)


@dataclass(frozen=True, kw_only=True)
class Odometry:
    topic: str = key(text, "a relative one follows the namespace", "odometry/filtered")
    frame: str = key(_frame, "the frame of the pose", "map")
    child_frame: str = key(_frame, "the base's frame, which is that of the twist", "base_link")
    pose: dict[str, str] = key(_axes(POSE_AXES), "expressions for x, y, z, roll, pitch and yaw", {})
    twist: dict[str, str] = key(_axes(TWIST_AXES), "expressions for vx, vy, vz, wx, wy and wz", {})
    tf: BesideOdom | str | None = key(_transform, "{odom_topic, tolerance}, or direct; default: none", None)


@dataclass(frozen=True, kw_only=True)
class Publish:
    odometry: Odometry | None = key(record(Odometry), "a nav_msgs/Odometry", None)


def read_ros_parameters(node: Any, path: str) -> dict[str, dict[str, str]]:
    """By node and by name, an expression of the parameters."""
    found = {}
    for node_name, values in _mapping(node, path, _NODE_NAME, MAX_NODES, "a node").items():
        place = f"{path}.{node_name}"
        named = _mapping(values, place, _PARAMETER_NAME, MAX_NODE_PARAMETERS, "a ROS parameter")
        found[node_name] = {name: text(expression, f"{place}.{name}") for name, expression in named.items()}
    return found


def _mapping(node: Any, path: str, pattern: str, limit: int, kind: str) -> dict[str, Any]:
    if not (isinstance(node, dict) and node):
        raise InputError(f"{path}: expected a mapping from the name of {kind}.")
    if len(node) > limit:
        raise InputError(f"{path}: has {len(node)} entries; the limit is {limit}.")
    for name in node:
        if not re.fullmatch(pattern, name, re.ASCII):
            raise InputError(f"{path}: {quote(name)} cannot name {kind}.")
    return node

"""Paths into a message, such as `twist.twist.linear.x`, `data[1]` and `position[shoulder]`."""

import dataclasses
import difflib
import math
import re
from array import array as Array
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..model.errors import InputError, quote

ANGLES = ("roll", "pitch", "yaw")
NAME_LISTS = ("name", "names", "joint_names", "interface_names")
"""Fields that name the entries of the arrays beside them, or below them."""
NAME_FIELDS = ("name", "child_frame_id", "key")
"""Fields by which an entry of an array names itself."""

_STEP = re.compile(r"""\.([A-Za-z_]\w*)|\[\s*(?:'([^']+)'|"([^"]+)"|([^\[\]'"]*[^\[\]'"\s]))\s*\]""")


class Key(NamedTuple):
    """An entry of an array, picked by name."""

    name: str


Step = str | int | Key
Path = tuple[Step, ...]


class Explanation(NamedTuple):
    """Why a message lacks a value, and what the user can do about it."""

    cause: str
    remedy: str = ""


class Unreadable(Exception):
    """A message lacks a value. The explanation is built on demand, since this may happen at 1 kHz."""

    def __init__(self, cause: str, explain: Callable[[], Explanation]) -> None:
        self.cause, self.explain = cause, explain


class Absent(Exception):
    """A message holds other names than the wanted one. That is normal where publishers share a topic."""

    def __init__(self, name: str, names: Sequence[str]) -> None:
        self.name, self.names = name, names


def parse_path(text: str, place: str) -> Path:
    source, at = "." + text.strip(), 0
    steps: list[Step] = []
    while at < len(source):
        match = _STEP.match(source, at)
        if not match or (match[1] or "").startswith("_") or re.fullmatch(r"-\d+", match[4] or ""):
            raise InputError(
                f"{place}: {quote(text)} is not a path in a message. "
                "Write it like twist.twist.linear.x, data[1] or position[shoulder]."
            )
        if re.fullmatch(r"[0-9]{1,9}", match[4] or ""):
            steps.append(int(match[4]))
        else:
            steps.append(match[1] or Key(match[2] or match[3] or match[4]))
        at = match.end()
    return tuple(steps)


def format_path(path: Path) -> str:
    def part(step: Step) -> str:
        if isinstance(step, Key):
            if "'" in step.name:
                return f'["{step.name}"]'
            return f"['{step.name}']" if re.search(r'^-?\d+$|[\[\]"]', step.name) else f"[{step.name}]"
        return f"[{step}]" if isinstance(step, int) else f".{step}"

    return "".join(map(part, path)).lstrip(".")


def field_names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    if dataclasses.is_dataclass(message):  # rosbags lists constants too, which are in capitals
        names = [field.name for field in dataclasses.fields(message)]
        return [name for name in names if name[0] != "_" and not (name.isupper() and len(name) > 1)]
    return [name for name in getattr(message, "__dict__", ()) if name[0] != "_"]


def is_array(node: Any) -> bool:
    return hasattr(node, "__len__") and not isinstance(node, (str, bytes))


def is_quaternion(node: Any) -> bool:
    return all(hasattr(node, axis) for axis in "wxyz")


def entry_names(array: Any, parent: Any, root: Any) -> Sequence[str]:
    """The names of an array's entries; empty where it has none."""
    for owner in (parent,) if parent is root else (parent, root):
        for field in NAME_LISTS:
            names = getattr(owner, field, None)
            if names and isinstance(names, (list, tuple)):
                return names
    for field in NAME_FIELDS:
        if len(array) and isinstance(getattr(array[0], field, None), str):
            return [getattr(entry, field) for entry in array]
    return ()


def euler_angle(q: Any, angle: str) -> float:
    """Roll, pitch or yaw about the fixed x, y and z axes (REP 103); NaN for an unset quaternion."""
    w, x, y, z = float(q.w), float(q.x), float(q.y), float(q.z)
    norm = w * w + x * x + y * y + z * z
    if not 1e-12 < norm < math.inf:
        return math.nan
    if angle == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    if angle == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z) / norm)))


def follow(message: Any, path: Path) -> Any:
    """What `path` leads to. Raises Absent or Unreadable."""
    node = parent = message
    for depth, step in enumerate(path):
        if isinstance(step, str):
            try:
                parent, node = node, getattr(node, step)
            except AttributeError:
                if not depth and hasattr(content := _stamped_content(node), step):
                    return follow(content, path)
                if step not in ANGLES or not is_quaternion(node):
                    raise _missing(node, path[:depth], step) from None
                node = euler_angle(node, step)
            continue
        if not is_array(node):
            raise _fault("wrong_type", path[:depth], "is not an array.", "Remove the brackets from `field`.")
        index = step if isinstance(step, int) else _index(step.name, node, parent, message, path[:depth])
        if index >= len(node):
            raise _short(len(node), path[:depth], index + 1)
        node = node[index]
    return node


def joint_value(message: Any, field: str, name: str) -> float | None:
    """Returns `field[name]` of a well-formed JointState, and None for anything else.

    Most samples come so, and this is several times quicker than `follow`.
    """
    names = getattr(message, "name", None)
    if type(names) is not list or name not in names or not hasattr(message, "effort"):
        return None
    values = getattr(message, field, None)
    if not isinstance(values, (Array, np.ndarray)) or len(values) != len(names):
        return None
    return float(values[names.index(name)])


def to_number(node: Any, path: Path) -> float:
    """A number, a flag, a numeric text, or a time in seconds."""
    if isinstance(node, float):
        return float(node)
    if hasattr(node, "nanosec"):
        return seconds(node)
    if isinstance(node, bytes) and len(node) == 1:
        return float(node[0])
    if is_array(node):
        raise _fault("wrong_type", path, "is an array.", "Pick an entry, as in {0}[0].")
    try:
        return float(node)
    except (TypeError, ValueError, OverflowError):
        raise _not_a_number(node, path) from None


def seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def nearest(word: str, choices: Iterable[str], most: int = 12) -> str:
    """Up to `most` of `choices` as a list, with those that resemble `word` first."""
    word = word[:100].lower()
    ranked = sorted(
        choices,
        key=lambda choice: -round(difflib.SequenceMatcher(None, word, choice[:100].lower()).ratio(), 1),
    )
    return ", ".join(map(quote, ranked[:most])) + (", ..." if len(ranked) > most else "")


def _stamped_content(message: Any) -> Any:
    """The Twist of a TwistStamped, and the like, so that one `field` serves both types."""
    names = field_names(message)
    return getattr(message, names[1]) if len(names) == 2 and names[0] == "header" else None


def _index(name: str, array: Any, parent: Any, root: Any, path: Path) -> int:
    names = entry_names(array, parent, root)
    if name in names:
        if 0 < len(array) != len(names):
            raise _short(len(array), path, len(names))
        return names.index(name)
    if len(array) and not names:
        raise _fault("missing_name", path, "has no names.", "Pick an entry by number, as in {0}[0].")
    raise Absent(name, names)


def _fault(cause: str, path: Path, finding: str, remedy: str) -> Unreadable:
    """`finding` follows the path, and `remedy` may have a place {0} for it."""

    def explain() -> Explanation:
        field = format_path(path)
        return Explanation(f"{field} {finding}", remedy.format(field))

    return Unreadable(cause, explain)


def _not_a_number(node: Any, path: Path) -> Unreadable:
    def explain() -> Explanation:
        cause = f"{format_path(path)} is not a number."
        remedy = _offer("", node)
        return Explanation(cause, remedy) if remedy else Explanation(f"{cause} {quote(node)}")

    return Unreadable("wrong_type", explain)


def _short(length: int, path: Path, wanted: int) -> Unreadable:
    if length == 0:
        return _fault("empty_field", path, "is empty.", "Have the driver fill it, or set another `field`.")
    return _fault(
        "wrong_length",
        path,
        f"has {length} entries, where {wanted} are needed.",
        "Check `field` and the publisher.",
    )


def _offer(word: str, node: Any) -> str:
    names = field_names(node) + list(ANGLES if is_quaternion(node) else ())
    return f"Set `field` to one of its fields: {nearest(word, names)}." if names else ""


def _missing(node: Any, path: Path, name: str) -> Unreadable:
    def explain() -> Explanation:
        owner = format_path(path) or f"the {type(node).__name__.split('__')[-1]} message"
        remedy = f"Pick an entry first, as in {owner}[0]." if is_array(node) else _offer(name, node)
        return Explanation(f"{owner} has no field {name!r}.", remedy or "Shorten `field`.")

    return Unreadable("missing_field", explain)

"""What a URDF says of a robot's mechanics. Meshes, transmissions and all else are passed over."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import InputError, quote, suggest
from .inertia import NUMBERS, from_inertial, moved, shift
from .markup import parse_elements

MAX_LINKS = 1000
KINDS = ("revolute", "continuous", "prismatic", "fixed")
_LARGEST = 1e9
_MECHANICS = {
    "robot": ("link", "joint"),
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("parent", "child", "origin", "axis", "limit", "dynamics", "mimic"),
}


@dataclass(frozen=True, eq=False)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: np.ndarray
    axis: np.ndarray
    limits: tuple[float, float]
    """The lowest and the highest position. A side with no limit is infinite."""
    effort: float
    speed: float
    """This and `effort` are its limits; 0 where none is given."""
    damping: float
    friction: float
    mimic: tuple[str, float, float] | None
    """The joint that it follows, the multiplier and the offset."""

    @property
    def is_one_sided(self) -> bool:
        return math.isinf(self.limits[0]) != math.isinf(self.limits[1])

    @property
    def travel(self) -> tuple[float, float] | None:
        """Finite positions that stand for its motion, or None where it has no limit.

        With one limit, they reach a whole turn from that.
        """
        low, high = self.limits
        if self.is_one_sided:
            return (high - math.tau, high) if math.isinf(low) else (low, low + math.tau)
        return (low, high) if -math.inf < low < high else None


@dataclass(frozen=True, eq=False)
class Urdf:
    text: str
    mechanics: str
    """The same URDF with nothing else in it."""
    root: str
    links: dict[str, np.ndarray]
    """Each link's pseudo-inertia in its own frame; zero for one with no mass."""
    joints: dict[str, Joint]
    files: tuple[Path, ...]
    """Those that were read for it."""


def parse_urdf(text: str, files: tuple[Path, ...] = ()) -> Urdf:
    robot = parse_elements(text)
    if robot.tag != "robot":
        raise InputError(f"not a URDF: its outer element is {quote(robot.tag)}, and not 'robot'.")
    robot = _stripped(robot)
    quaternions = _may_have_quaternions(robot)
    links = {name: _link(name, element, quaternions) for name, element in _named(robot, "link").items()}
    joints = {
        name: _joint(name, element, links, quaternions) for name, element in _named(robot, "joint").items()
    }
    for element in robot:
        element.tail = "\n"
    return Urdf(text, ElementTree.tostring(robot, "unicode"), _root(links, joints), links, joints, files)


def rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    """A frame that is turned about a unit axis."""
    cross, frame = np.cross(np.eye(3), axis), np.eye(4)
    frame[:3, :3] += math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
    return frame


def _stripped(element: Element) -> Element:
    copy = Element(element.tag, element.attrib)
    copy.extend([_stripped(child) for child in element if child.tag in _MECHANICS.get(copy.tag, ())])
    return copy


def _may_have_quaternions(robot: Element) -> bool:
    """They came with version 1.1 of the format. In an earlier one, urdfdom passes over them."""
    version = re.fullmatch(r"([0-9]{1,9})\.([0-9]{1,9})", robot.get("version", "").strip())
    return version is not None and (int(version[1]), int(version[2])) >= (1, 1)


def _named(robot: Element, kind: str) -> dict[str, Element]:
    elements: dict[str, Element] = {}
    for element in robot.findall(kind):
        name = element.get("name", "")
        if not name or not name.isprintable() or len(name) > 200:
            raise InputError(f"a {kind} needs a name of up to 200 printable characters; found {quote(name)}.")
        if elements.setdefault(name, element) is not element:
            raise InputError(f"two {kind}s are named {quote(name)}.")
    if len(elements) > MAX_LINKS:
        raise InputError(f"has {len(elements):,} {kind}s; the limit is {MAX_LINKS:,}.")
    return elements


def _numbers(owner: str, parent: Element, tag: str, attribute: str, *default: float) -> list[float]:
    element = parent.find(tag)
    text = None if element is None else element.get(attribute)
    try:
        values = list(default if text is None else map(float, text.split()))
    except ValueError:
        values = []
    usable = [not math.isnan(value) if tag == "limit" else abs(value) < _LARGEST for value in values]
    if len(values) != len(default) or not all(usable):
        found = "nothing" if text is None else quote(text)
        hint = " Is this a xacro file? Name it .xacro." * ("$" in found)
        wanted = f"{len(default)} numbers" if default[1:] else "a number"
        raise InputError(f"{owner}: <{tag} {attribute}> needs {wanted}, found {found}.{hint}")
    return values


def _origin(owner: str, parent: Element, quaternions: bool) -> np.ndarray:
    """`quaternions` says whether `quat_xyzw` may take the place of `rpy`."""
    frame, angles = np.eye(4), _numbers(owner, parent, "origin", "rpy", 0, 0, 0)
    for axis, angle in zip(np.eye(3), angles, strict=True):
        frame = rotation(axis, angle) @ frame
    if quaternions and parent.find("origin[@rpy]") is None:
        frame = _quaternion_rotation(_numbers(owner, parent, "origin", "quat_xyzw", 0, 0, 0, 1))
    return shift(_numbers(owner, parent, "origin", "xyz", 0, 0, 0)) @ frame


def _quaternion_rotation(xyzw: list[float]) -> np.ndarray:
    """The quaternion need not have unit length."""
    vector = np.array(xyzw[:3], float)
    length = float(np.linalg.norm(vector))
    return rotation(vector / length, 2 * math.atan2(length, xyzw[3])) if length else np.eye(4)


def _link(name: str, link: Element, quaternions: bool) -> np.ndarray:
    owner, inertial = f"link {quote(name)}", link.find("inertial")
    if inertial is None:
        return np.zeros((4, 4))
    (mass,) = _numbers(owner, inertial, "mass", "value", math.nan)
    if mass < 0:
        raise InputError(f"{owner}: its mass is negative.")
    inertia = [_numbers(owner, inertial, "inertia", entry, 0)[0] for entry in NUMBERS[4:]]
    return moved(from_inertial([mass, 0, 0, 0, *inertia]), _origin(owner, inertial, quaternions))


def _joint(name: str, joint: Element, links: dict[str, np.ndarray], quaternions: bool) -> Joint:
    owner, kind = f"joint {quote(name)}", joint.get("type", "")
    if kind in ("floating", "planar"):
        raise InputError(
            f"{owner} is {kind}. Only a robot on a fixed base is covered: make it fixed, if it is."
        )
    if kind not in KINDS:
        raise InputError(f"{owner}: {quote(kind)} is not a type of joint. {suggest(kind, KINDS)}")
    ends = []
    for end in ("parent", "child"):
        ends.append(next((element.get("link", "") for element in joint.findall(end)), ""))
        if ends[-1] not in links:
            raise InputError(
                f"{owner}: its {end} {quote(ends[-1])} is not a link. {suggest(ends[-1], links)}"
            )
    axis = np.array([1.0, 0, 0] if kind == "fixed" else _numbers(owner, joint, "axis", "xyz", 1, 0, 0), float)
    if not np.linalg.norm(axis):
        raise InputError(f"{owner}: its axis is zero.")

    def number(tag: str, attribute: str, default: float = 0.0) -> float:
        return _numbers(owner, joint, tag, attribute, default)[0]

    def limit(attribute: str, unlimited: float) -> float:
        """Exporters write the largest number that they have for "none"."""
        value = number("limit", attribute)
        return value if abs(value) < _LARGEST else unlimited

    limits = (limit("lower", -math.inf), limit("upper", math.inf))
    mimic = joint.find("mimic")
    return Joint(
        name,
        kind,
        parent=ends[0],
        child=ends[1],
        origin=_origin(owner, joint, quaternions),
        axis=axis / np.linalg.norm(axis),
        limits=(-math.inf, math.inf) if kind == "continuous" else limits,
        effort=abs(limit("effort", 0.0)),
        speed=abs(limit("velocity", 0.0)),
        damping=abs(number("dynamics", "damping")),
        friction=abs(number("dynamics", "friction")),
        mimic=None
        if mimic is None or kind == "fixed"
        else (mimic.get("joint", ""), number("mimic", "multiplier", 1), number("mimic", "offset")),
    )


def _root(links: dict[str, np.ndarray], joints: dict[str, Joint]) -> str:
    """Checks that the links form one tree."""
    parents: dict[str, str] = {}
    for joint in joints.values():
        if joint.child in parents:
            raise InputError(f"link {quote(joint.child)} is the child of two joints. A URDF must be a tree.")
        parents[joint.child] = joint.parent
    for link in parents:
        seen = {link}
        while link in parents:
            if (link := parents[link]) in seen:
                raise InputError(f"link {quote(link)} is its own ancestor. A URDF must be a tree.")
            seen.add(link)
    roots = [link for link in links if link not in parents]
    if len(roots) != 1:
        found = f"no joint connects {' and '.join(map(quote, roots[:2]))}" if roots else "it has no link"
        raise InputError(f"{found}. A URDF must be one tree.")
    return roots[0]

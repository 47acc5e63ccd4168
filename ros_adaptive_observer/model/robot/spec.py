"""Everything that a robot's model file can say."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, quote, suggest
from ..model import Model
from ..schema import Reader, T, between, choice, interval, key, number, positive, record, sequence, text
from ..spec import MAX_NAMES, MAX_PARAMETERS, Change, Output, Simulation
from .dynamics import efforts
from .inertia import SIZE
from .sizes import Sizes
from .tree import MAX_JOINTS, Tree
from .urdf import MAX_LINKS

FRICTION, LINKS = "friction", "links"
GROUPS = (FRICTION, LINKS, "payload")
FIELDS = ("position", "velocity", "effort")
MAX_EFFORT_DELAY_SECONDS = 1.0
PerJoint = float | tuple[float, ...] | dict[str, float]


def by_name(item: Reader[T], limit: int = MAX_NAMES) -> Reader[dict[str, T]]:
    """A mapping whose keys come from the URDF, and so may be any text."""

    def read(node: Any, path: str) -> dict[str, T]:
        if not isinstance(node, dict) or len(node) > limit:
            raise InputError(f"{path}: expected a mapping from up to {limit} names.")
        return {name: item(entry, f"{path}.{name}") for name, entry in node.items()}

    return read


def _per_joint(item: Reader[float]) -> Reader[PerJoint]:
    def read(node: Any, path: str) -> PerJoint:
        if isinstance(node, dict):
            return by_name(item)(node, path)
        return sequence(item, MAX_JOINTS)(node, path) if isinstance(node, list) else item(node, path)

    return read


def per_joint(given: PerJoint, joints: list[str], path: str, default: float) -> list[float]:
    if isinstance(given, dict):
        for name in given.keys() - joints:
            raise InputError(f"{path}: there is no joint {quote(name)}. {suggest(name, joints)}")
        return [given.get(name, default) for name in joints]
    values = list(given) if isinstance(given, tuple) else [given]
    if len(values) not in (1, len(joints)):
        raise InputError(f"{path}: has {len(values)} numbers for {len(joints)} joints: {', '.join(joints)}.")
    return values * (len(joints) // len(values))


def _vector(size: int) -> Reader[tuple[float, ...]]:
    def read(node: Any, path: str) -> tuple[float, ...]:
        if not isinstance(node, list) or len(node) != size:
            raise InputError(f"{path}: expected a list of {size} numbers.")
        return sequence(between(-1e9, 1e9), size)(node, path)

    return read


def _inertial(node: Any, path: str) -> tuple[float, ...]:
    values = _vector(SIZE)(node, path)
    between(0)(node[0], f"{path}[0]")
    return values


def _one_or_more(item: Reader[str], limit: int) -> Reader[tuple[str, ...]]:
    return lambda node, path: sequence(item, limit)([node] if isinstance(node, str) else node, path)


_inertials = by_name(_inertial, MAX_LINKS)


@dataclass(frozen=True, kw_only=True)
class Robot:
    urdf: str = key(text, "a URDF or xacro file, relative to this one; or package://", identity=False)
    xacro_arguments: dict[str, str] = key(
        by_name(text), "a mapping, with what `xacro` takes as name:=value", {}, identity=False
    )
    joints: tuple[str, ...] | None = key(
        _one_or_more(text, MAX_LINKS), "default: every joint that moves; others stay at 0", None
    )
    tip: str | None = key(text, "the link that holds the payload; default: the flange", None)
    learn: tuple[str, ...] = key(
        _one_or_more(choice(*GROUPS), MAX_NAMES),
        "of friction, links and payload; default: the first two; [] only watches",
        (FRICTION, LINKS),
    )
    effort_scale: PerJoint = key(
        _per_joint(number), "to N m or N: a number, a list by joints, or a mapping", 1.0, identity=False
    )
    position_scale: PerJoint = key(
        _per_joint(number), "likewise, of positions and speeds: to rad or m", 1.0, identity=False
    )
    positions_only: tuple[str, ...] = key(
        _one_or_more(text, MAX_JOINTS), "the joints whose effort is absent, or is not to be used", ()
    )
    without_gravity: tuple[str, ...] = key(
        _one_or_more(text, MAX_JOINTS), "the joints whose effort leaves gravity out", ()
    )
    topic: str = key(text, "of the JointState messages", "joint_states", identity=False)
    gravity: tuple[float, ...] = key(_vector(3), "in the root's frame; default: [0, 0, -9.81]", (0, 0, -9.81))
    links: dict[str, tuple[float, ...]] = key(
        _inertials, "in place of the URDF's: [mass, x, y, z, ixx, ixy, ixz, iyy, iyz, izz] by link", {}
    )
    residual: PerJoint | None = key(
        _per_joint(positive), "of a calibrated model: each joint's RMS error in effort", None
    )
    undetermined: tuple[tuple[float, ...], ...] = key(
        sequence(sequence(between(-1e9, 1e9), MAX_LINKS), MAX_PARAMETERS),
        "written by `estimate`: what the calibration left open, as moves of one σ in θ",
        (),
    )


@dataclass(frozen=True, kw_only=True)
class JointSignal(Output):
    """A joint's position, speed or effort."""

    @property
    def time_shift(self) -> float:
        """0, so that the samples of one message stay in one row. The regression applies an effort's delay."""
        return 0.0


@dataclass(frozen=True, kw_only=True)
class Known:
    """What the file says of a parameter."""

    range: tuple[float, float] | None = key(interval, "[low, high]", None)
    initial: float | None = key(number, "first estimate", None)
    std: float | None = key(positive, "standard deviation of a prior around `initial`", None)


@dataclass(frozen=True, kw_only=True)
class Push:
    at: float = key(between(0), "when it begins, in seconds")
    duration: float = key(positive, "for how many seconds it lasts")
    force: tuple[float, ...] = key(_vector(3), "on the tip, in newtons in the root's frame")


@dataclass(frozen=True, kw_only=True)
class RobotSimulation(Simulation):
    parameters: dict[str, float] = key(by_name(number), "true values; default: the first estimates", {})
    motion: dict[str, str] = key(
        by_name(text), "each joint's position, as an expression of t; default: 0", {}
    )
    links: dict[str, tuple[float, ...]] = key(_inertials, "true inertials, as in `robot.links`", {})
    noise: dict[str, float] = key(
        by_name(between(0)), "by signal, or for all: position, velocity, effort", {}
    )
    quantisation: dict[str, float] = key(by_name(between(0)), "the size of one count, named likewise", {})
    changes: tuple[Change, ...] = key(
        lambda node, path: sequence(record(_Change), 100)(node, path), "changes of the true parameters", ()
    )
    pushes: tuple[Push, ...] = key(sequence(record(Push), 100), "a list of {at, duration, force}", ())


@dataclass(frozen=True, kw_only=True)
class _Change(Change):
    parameters: dict[str, float] = key(by_name(number), "the new values")


@dataclass(frozen=True, kw_only=True, eq=False)
class RobotModel(Model):
    """Its states, outputs and derived quantities follow from the URDF. It has no equations, and no `plant`.

    `parameters` are those that are learned, and `terms` all that have a name.
    """

    robot: Robot = key(record(Robot), "the robot")
    mechanics: str = key(text, "the URDF's links and joints")
    terms: dict[str, Any] = key(by_name(text), "each parameter, learned or not")
    tree: Tree
    sizes: Sizes
    open_ranges: frozenset[str]
    """The joint terms whose range the file does not give. Theirs is a usual size, which may be passed."""
    home: Path
    """The folder to which `robot.urdf` is relative."""

    @property
    def joints(self) -> list[str]:
        return [joint.name for joint in self.tree.joints]

    @property
    def residuals(self) -> list[float]:
        """Per joint, that of its calibration; 0 for one that has none."""
        return per_joint(self.robot.residual or 0.0, self.joints, "robot.residual", 0.0)

    def bounds(self, name: str) -> tuple[float, float]:
        """Returns the least and the greatest value of a term. An open range keeps only a bound at 0."""
        low, high = self.terms[name].range
        if name in self.open_ranges:
            return (0.0 if low == 0 else -math.inf), math.inf
        return low, high

    @property
    def effort_delays(self) -> list[float]:
        return [self.outputs[f"{joint}_effort"].delay for joint in self.joints]

    def efforts(self, motion: Sequence[Any], theta: Any, wrench: Any = None, tree: Tree | None = None) -> Any:
        """Returns the efforts that the driver should report. The arguments are as for `dynamics.efforts`."""
        tree = tree or self.tree
        needed = efforts(tree, self.robot.gravity, motion, theta, wrench)
        if self.robot.without_gravity:
            weightless = efforts(tree, (0, 0, 0), motion, theta, wrench)
            for k in map(self.joints.index, self.robot.without_gravity):
                needed[k] = weightless[k]
        return needed

    @property
    def declares_prior(self) -> bool:
        return super().declares_prior or (bool(self.robot.residual) and LINKS in self.robot.learn)

    @property
    def event_period(self) -> float:
        return self.learning.event_period or self.window / 4

    @property
    def default_window(self) -> float:
        return max(2.0, 100 / self.sample_rate)

    @property
    def state_is_measured(self) -> bool:
        return True

    @property
    def has_equations(self) -> bool:
        return False

    @property
    def other_files(self) -> tuple[Path, ...]:
        return self.tree.urdf.files

    @property
    def term_names(self) -> list[str]:
        return list(self.terms)

    @property
    def contact_flag(self) -> str:
        return "contact"

    @property
    def naming_remedy(self) -> str:
        return (
            "The URDF must name the joints as the data does; list only those that are measured in "
            "`robot.joints`."
        )

    @property
    def remedy_for_no_values(self) -> str:
        return "If that joint's position is not measured, leave it out of `robot.joints`."

    @property
    def wiring_examples(self) -> list[str]:
        return ["robot.topic: joint_states"]

    @property
    def overview(self) -> list[str]:
        return [
            f"{self.name}: a robot that moves {self.sizes.mass:.3g} kg. Tip: {self.tree.tip}.",
            f"Joints: {', '.join(self.joints)}.",
            f"Learns: {', '.join(self.robot.learn) or 'nothing'}.",
        ]

    def changes_for_a_copy_in(self, folder: Path) -> dict[str, object]:
        return {"robot.urdf": self.urdf_from(folder)}

    def changes_to_drop_the_wiring(self) -> dict[str, object]:
        return {"outputs": None}

    def urdf_from(self, folder: Path) -> str:
        """`robot.urdf`, as a file in that folder must give it."""
        urdf = self.robot.urdf
        if urdf.lstrip().startswith(("<", "~", "package://", "file://")):
            return urdf
        relative = os.path.relpath(os.path.realpath(self.home / urdf), os.path.realpath(folder))
        return urdf if os.path.isabs(urdf) and relative.startswith("..") else relative

"""A robot as rigid bodies: each moves on one joint, and holds all the links that are fixed to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError, quote, suggest
from .flange import flange
from .inertia import SIZE, from_inertial, moved, physical, pseudo_inertia, shared_out, shift, ten_numbers
from .urdf import Joint, Urdf, rotation

MAX_JOINTS = 24
MAX_BODIES = 32
"""With those on mimic joints."""


@dataclass(frozen=True, eq=False)
class Body:
    """Its joint stands at `multiplier` times the position of the joint number `leader`, plus `offset`."""

    joint: Joint
    parent: int
    """An earlier body, or -1 for the base."""
    origin: np.ndarray
    leader: int
    multiplier: float
    offset: float
    links: dict[str, np.ndarray] = field(default_factory=dict)
    """The frame of each."""


class Tree:
    """`joints` move and follow no other; the rest stay at 0. `inertials` replace the URDF's."""

    def __init__(
        self,
        urdf: Urdf,
        joints: Sequence[str] | None = None,
        tip: str | None = None,
        inertials: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self.urdf, self.joints = urdf, _chosen(urdf, joints)
        self.links = dict(urdf.links)
        for link, inertial in (inertials or {}).items():
            if link not in urdf.links:
                raise InputError(
                    f"robot.links: the URDF has no link {quote(link)}. {suggest(link, urdf.links)}"
                )
            self.links[link] = from_inertial(inertial)
        self.bodies: list[Body] = []
        depths = self._grow()
        if len(self.bodies) > MAX_BODIES:
            raise InputError(
                f"robot: {len(self.bodies)} joints move, mimics included; the limit is {MAX_BODIES}. "
                "Choose fewer in `robot.joints`, or with `init --joints`."
            )
        self.chain_end = max(urdf.links, key=depths.__getitem__)
        """The end of the longest chain, which was the default tip of params formats 1 and 2."""
        self.tip = tip or self._default_tip()
        if self.tip not in urdf.links:
            raise InputError(f"robot.tip: the URDF has no link {quote(tip)}. {suggest(self.tip, urdf.links)}")
        self.tip_body = next((k for k, body in enumerate(self.bodies) if self.tip in body.links), -1)
        if self.tip_body < 0:
            raise InputError(f"robot.tip: no joint moves {quote(tip)}. Name the link that holds the tool.")
        self.tip_frame = self.bodies[self.tip_body].links[self.tip]
        self.inertias = np.array(
            [np.sum(self._parts(body, list(body.links)), axis=0) for body in self.bodies]
        )
        """Each body's pseudo-inertia."""

    @property
    def numbers(self) -> np.ndarray:
        """π: ten for each body."""
        return np.concatenate(list(map(ten_numbers, self.inertias)))

    def link_inertias(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """For a physical π: a body's mass goes to its links that had some, or else to its first."""
        found = {}
        for body, own in zip(self.bodies, numbers.reshape(-1, SIZE), strict=True):
            whole, links = physical(pseudo_inertia(own)), [k for k in body.links if self.links[k][3, 3] > 0]
            parts = shared_out(whole, self._parts(body, links)) if links[1:] else [whole]
            for link, part in zip(links or body.links, parts, strict=False):
                found[link] = physical(moved(part, np.linalg.inv(body.links[link])))
        return found

    def _default_tip(self) -> str:
        """The flange; but where only the fingers are among the joints, one of those."""
        link = flange(self.urdf, self.chain_end)
        return link if any(link in body.links for body in self.bodies) else self.chain_end

    def _parts(self, body: Body, links: list[str]) -> list[np.ndarray]:
        return [moved(self.links[link], body.links[link]) for link in links]

    def _grow(self) -> dict[str, tuple[int, int]]:
        """Fills `bodies`. Returns the joints above each link: those that move freely, and all."""
        numbers, urdf = {joint.name: k for k, joint in enumerate(self.joints)}, self.urdf
        depths, waiting = {urdf.root: (0, 0)}, [(urdf.root, -1, np.eye(4))]
        while waiting:
            link, body, frame = waiting.pop(0)
            if body >= 0:
                self.bodies[body].links[link] = frame
            for joint in (joint for joint in urdf.joints.values() if joint.parent == link):
                leader, multiplier, offset = _leader(urdf, joint)
                depths[joint.child] = (depths[link][0] + (joint.name in numbers), depths[link][1] + 1)
                if leader in numbers:
                    self.bodies.append(
                        Body(joint, body, frame @ joint.origin, numbers[leader], multiplier, offset)
                    )
                    waiting.append((joint.child, len(self.bodies) - 1, np.eye(4)))
                else:
                    held = (
                        shift(offset * joint.axis)
                        if joint.kind == "prismatic"
                        else rotation(joint.axis, offset)
                    )
                    waiting.append((joint.child, body, frame @ joint.origin @ held))
        return depths


def _chosen(urdf: Urdf, names: Sequence[str] | None) -> list[Joint]:
    free = [name for name, joint in urdf.joints.items() if joint.kind != "fixed" and not joint.mimic]
    for k, name in enumerate(names or ()):
        if name not in free:
            why = "is fixed, or follows another" if name in urdf.joints else "is not in the URDF"
            raise InputError(f"robot.joints: {quote(name)} {why}. {suggest(name, free)}")
        if name in list(names or ())[:k]:
            raise InputError(f"robot.joints: {quote(name)} is listed twice.")
    names = free if names is None else names
    if not names:
        raise InputError("robot.joints: no joint moves, so there is nothing to estimate.")
    if len(names) > MAX_JOINTS:
        raise InputError(
            f"robot.joints: {len(names)} move; the limit is {MAX_JOINTS}. List those that matter."
        )
    return [urdf.joints[name] for name in names]


def _leader(urdf: Urdf, joint: Joint) -> tuple[str, float, float]:
    """The joint at the head of a chain of mimics, and the whole chain's multiplier and offset."""
    multiplier, offset, seen = 1.0, 0.0, {joint.name}
    while joint.mimic:
        name, factor, plus = joint.mimic
        if name not in urdf.joints or name in seen:
            why = "in a circle" if name in seen else "which is not a joint"
            raise InputError(f"robot.urdf: joint {quote(joint.name)} mimics {quote(name)}, {why}.")
        multiplier, offset, joint = multiplier * factor, offset + multiplier * plus, urdf.joints[name]
        seen.add(name)
    return joint.name, multiplier, offset

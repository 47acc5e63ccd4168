"""Chooses a robot's joints, by patterns of their names, and its tip for a new model file."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from ..errors import InputError, quote, suggest
from .flange import flange_beyond
from .tree import MAX_JOINTS, Tree
from .urdf import Urdf


def joints_from_the_base(urdf: Urdf, link: str | None = None) -> list[str]:
    """Returns the joints that move and follow no other, a branch at a time, whatever the file's order.

    With `link`, only those beyond it.
    """
    names = []
    waiting = [joint for joint in reversed(urdf.joints.values()) if joint.parent == (link or urdf.root)]
    while waiting:
        joint = waiting.pop()
        if joint.kind != "fixed" and not joint.mimic:
            names.append(joint.name)
        waiting += [child for child in reversed(urdf.joints.values()) if child.parent == joint.child]
    return names


def matching_joints(urdf: Urdf, patterns: Sequence[str]) -> list[str]:
    """Returns those of `joints_from_the_base` that match one of the patterns, or all if there is none.

    A pattern is a name, or holds `*`, `?` or `[ ]` as in a shell. Commas may separate several.
    """
    free = joints_from_the_base(urdf)
    chosen = set() if patterns else set(free)
    for word in patterns:
        for pattern in [word] if word in free else map(str.strip, word.split(",")):
            chosen.update(_matches(urdf, free, pattern))
    if len(chosen) > MAX_JOINTS:
        raise InputError(
            f"{len(chosen)} joints move; the limit is {MAX_JOINTS}. Choose those of one arm with a pattern, "
            f"as in --joints 'arm_*'. The joints are: {', '.join(free)}."
        )
    return [name for name in free if name in chosen]


def tip_for(urdf: Urdf, joints: Sequence[str]) -> str:
    """Returns the tip that the arm also has with its fingers, so that leaving those out does not move it."""
    tree = Tree(urdf, joints)
    body = tree.bodies[tree.tip_body]
    link = flange_beyond(urdf, body.joint.child)
    return link if link in body.links else tree.tip


def _matches(urdf: Urdf, free: list[str], pattern: str) -> list[str]:
    if pattern in free:
        return [pattern]
    if names := [name for name in free if fnmatchcase(name, pattern)]:
        return names
    if any(fnmatchcase(name, pattern) for name in urdf.joints):
        why = "matches only joints that are fixed or follow another"
    else:
        why = "matches no joint"
    raise InputError(f"--joints {quote(pattern)} {why}. {suggest(pattern, free)}")

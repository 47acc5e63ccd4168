"""Finds an arm's flange: the link that holds its gripper, or else the end of the arm."""

import re

import numpy as np

from .urdf import Joint, Urdf

_LONGEST_FINGER = 0.3
"""Metres, from its first joint to its last frame."""
_LARGEST_FINGER_SHARE = 0.5
"""Of the length of the arm before it."""
_FINGER_NAME = re.compile(r"finger|fngr|thumb|knuckle|jaw|claw", re.IGNORECASE)
_ATTACHMENT_NAME = re.compile(r"gripper|camera", re.IGNORECASE)
_JAW_JOINT_NAME = re.compile(r"gripper(_left|_right)?(_joint)?$", re.IGNORECASE)


def flange(urdf: Urdf, end: str) -> str:
    """The flange on the way from the root to the link `end`, which is itself unless it is on a finger.

    With a gripper, it is the first link that is fixed to the arm's last moving one, or else that one.
    """
    chain = _chain_to(urdf, end)
    first_finger = next((k for k in range(len(chain)) if _begins_a_finger(urdf, chain, k)), None)
    if first_finger is None:
        return end
    arm = chain[:first_finger]
    moving = [k for k, joint in enumerate(arm) if joint.kind != "fixed"]
    if not moving:
        return end
    return arm[min(moving[-1] + 1, len(arm) - 1)].child


def flange_beyond(urdf: Urdf, link: str) -> str:
    """The flange of the longest chain that passes through `link`, whichever of its joints are measured."""
    lengths = {}
    for end in urdf.links:
        chain = _chain_to(urdf, end)
        if any(joint.child == link for joint in chain):
            lengths[end] = (sum(joint.kind != "fixed" and not joint.mimic for joint in chain), len(chain))
    return flange(urdf, max(lengths, key=lengths.__getitem__))


def _chain_to(urdf: Urdf, link: str) -> list[Joint]:
    """The joints from the root to that link."""
    above = {joint.child: joint for joint in urdf.joints.values()}
    chain = []
    while link in above:
        chain.append(above[link])
        link = above[link].parent
    return chain[::-1]


def _begins_a_finger(urdf: Urdf, chain: list[Joint], place: int) -> bool:
    """A finger is short. It has another beside it or, like a single jaw, is known by its name.

    A gripper or a camera that is fixed to the arm counts as one too.
    """
    joint = chain[place]
    length, arm_length = _length(chain[place + 1 :]), _length(chain[: place + 1])
    if length > min(_LONGEST_FINGER, _LARGEST_FINGER_SHARE * arm_length):
        return False
    if _named_as_finger(joint) and not any(map(_named_as_finger, chain[:place])):
        return True
    if joint.kind == "fixed":
        return bool(_ATTACHMENT_NAME.search(joint.child))
    return bool(_JAW_JOINT_NAME.search(joint.name)) or _has_sibling(urdf, joint)


def _named_as_finger(joint: Joint) -> bool:
    return bool(_FINGER_NAME.search(f"{joint.name} {joint.child}"))


def _length(joints: list[Joint]) -> float:
    return float(sum(np.linalg.norm(joint.origin[:3, 3]) for joint in joints))


def _has_sibling(urdf: Urdf, joint: Joint) -> bool:
    """Whether another moving joint sits on the same rigid body."""
    body = _joint_that_moves(urdf, joint.parent)
    others = (other for other in urdf.joints.values() if other is not joint and other.kind != "fixed")
    return any(_joint_that_moves(urdf, other.parent) is body for other in others)


def _joint_that_moves(urdf: Urdf, link: str) -> Joint | None:
    return next((joint for joint in reversed(_chain_to(urdf, link)) if joint.kind != "fixed"), None)

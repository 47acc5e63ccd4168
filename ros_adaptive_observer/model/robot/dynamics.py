"""Inverse dynamics by the Newton-Euler recursion, as a CasADi expression that is linear in θ:

    effort = Y(q, v, a)·π + viscous·v + coulomb·sign(v) + offset + rotor·a + Jᵀ·wrench

θ is π of each body, then those four terms of each joint, then the payload's ten numbers in the tip's frame.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .inertia import SIZE, moved, pseudo_inertia, ten_numbers
from .tree import Body, Tree

TERMS = ("viscous", "coulomb", "offset", "rotor")
PAYLOAD = ("payload_mass", "payload_x", "payload_y", "payload_z")


def groups(tree: Tree) -> dict[str, slice]:
    """Where each lies in θ."""
    links, joints = SIZE * len(tree.bodies), len(TERMS) * len(tree.joints)
    return {
        "links": slice(0, links),
        "friction": slice(links, links + joints),
        "payload": slice(links + joints, links + joints + SIZE),
    }


def onto_tip_body(tree: Tree) -> np.ndarray:
    """Maps ten numbers in the tip's frame to those that they add to its body."""
    return np.array([ten_numbers(moved(pseudo_inertia(unit), tree.tip_frame)) for unit in np.eye(SIZE)]).T


def efforts(tree: Tree, gravity: Any, motion: Sequence[Any], theta: Any, wrench: Any = None) -> Any:
    """`motion` is q, v and a. `wrench` is the force and the torque that the tip exerts, in its own frame."""
    at, (_, v, a) = groups(tree), motion
    numbers = ca.reshape(ca.SX(theta[at["links"]]), SIZE, -1)
    numbers[:, tree.tip_body] += _constant(onto_tip_body(tree)) @ theta[at["payload"]]
    frames, loads = [], []
    rates = {-1: (ca.SX.zeros(3), ca.SX.zeros(3), -ca.SX(gravity))}
    for k, body in enumerate(tree.bodies):
        frames.append(_frame(body, motion[0]))
        rates[k] = _rates(body, *frames[k], *rates[body.parent], v[body.leader], a[body.leader])
        loads.append(_load(numbers[:, k], *rates[k]))
    if wrench is not None:
        tip = tree.tip_frame
        loads[tree.tip_body] += _carried(_constant(tip[:3, :3]), _constant(tip[:3, 3]), wrench)
    viscous, coulomb, offset, rotor = ca.horzsplit(ca.reshape(theta[at["friction"]], len(TERMS), -1).T)
    total = viscous * v + coulomb * ca.sign(v) + offset + rotor * a
    for k, body in reversed(list(enumerate(tree.bodies))):
        along = loads[k][:3] if body.joint.kind == "prismatic" else loads[k][3:]
        total[body.leader] += body.multiplier * ca.dot(_constant(body.joint.axis), along)
        if body.parent >= 0:
            loads[body.parent] += _carried(*frames[k], loads[k])
    return total


def tip_jacobian(tree: Tree, q: Any) -> Any:
    """Jᵀ: the efforts per unit of the wrench."""
    wrench, still = ca.SX.sym("wrench", 6), ca.SX.zeros(len(tree.joints))
    theta = ca.SX.zeros(groups(tree)["payload"].stop)
    return ca.densify(ca.jacobian(efforts(tree, (0, 0, 0), (q, still, still), theta, wrench), wrench))


def tip_rotation(tree: Tree, q: Any) -> Any:
    """From the tip's frame to the root's."""
    turn, k = _constant(tree.tip_frame[:3, :3]), tree.tip_body
    while k >= 0:
        turn, k = _frame(tree.bodies[k], q)[0] @ turn, tree.bodies[k].parent
    return turn


def _constant(array: np.ndarray) -> Any:
    return ca.SX(ca.DM(array))


def _frame(body: Body, q: Any) -> tuple[Any, Any]:
    """A body's rotation and place in its parent's frame."""
    turn, place = _constant(body.origin[:3, :3]), _constant(body.origin[:3, 3])
    axis, position = _constant(body.joint.axis), body.multiplier * q[body.leader] + body.offset
    if body.joint.kind == "prismatic":
        return turn, place + turn @ axis * position
    along = axis @ axis.T
    return turn @ (
        along + ca.cos(position) * (ca.SX.eye(3) - along) + ca.sin(position) * ca.skew(axis)
    ), place


def _rates(
    body: Body, turn: Any, place: Any, w: Any, dw: Any, dv: Any, v: Any, a: Any
) -> tuple[Any, Any, Any]:
    """From the parent's: the angular speed, its rate, and the origin's acceleration less gravity."""
    dv = turn.T @ (dv + ca.cross(dw, place) + ca.cross(w, ca.cross(w, place)))
    w, dw, axis = turn.T @ w, turn.T @ dw, body.multiplier * _constant(body.joint.axis)
    if body.joint.kind == "prismatic":
        return w, dw, dv + axis * a + 2 * ca.cross(w, axis * v)
    return w + axis * v, dw + axis * a + ca.cross(w, axis * v), dv


def _load(numbers: Any, w: Any, dw: Any, dv: Any) -> Any:
    """The force and the torque about its origin that a body's motion takes."""
    mass, moment, inertia = numbers[0], numbers[1:4], ca.reshape(numbers[[4, 5, 6, 5, 7, 8, 6, 8, 9]], 3, 3)
    force = mass * dv + ca.cross(dw, moment) + ca.cross(w, ca.cross(w, moment))
    return ca.vertcat(force, inertia @ dw + ca.cross(w, inertia @ w) + ca.cross(moment, dv))


def _carried(turn: Any, place: Any, load: Any) -> Any:
    force = turn @ load[:3]
    return ca.vertcat(force, turn @ load[3:] + ca.cross(place, force))

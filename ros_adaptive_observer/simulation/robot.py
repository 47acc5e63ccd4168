"""A robot's `simulation` section: the efforts with which its joints follow their motions exactly."""

import casadi as ca
import numpy as np

from ..kernels import Layout, Scan
from ..model.robot.dynamics import PAYLOAD, tip_rotation
from ..model.robot.reader import motion_laws
from ..model.robot.spec import RobotModel, RobotSimulation
from ..model.robot.tree import Tree


def robot_scan(model: RobotModel, settings: RobotSimulation, at: Layout) -> Scan:
    """A row is the time and each of `model.terms`. The payload is a point mass."""
    robot, (row, given) = model.robot, Layout(t=1, theta=len(model.terms)).symbols()
    tree, t = Tree(model.tree.urdf, robot.joints, robot.tip, {**robot.links, **settings.links}), given["t"]
    q = motion_laws(model, settings, t)
    v = ca.densify(ca.jacobian(q, t))
    mass, centre = given["theta"][-len(PAYLOAD)], given["theta"][1 - len(PAYLOAD) :]
    inertia = mass * (ca.sumsqr(centre) * ca.SX.eye(3) - centre @ centre.T)
    upper = [inertia[int(i), int(j)] for i, j in zip(*np.triu_indices(3), strict=True)]
    theta = ca.vertcat(tree.numbers, given["theta"][: -len(PAYLOAD)], mass, mass * centre, *upper)
    force = ca.SX.zeros(3)
    for push in settings.pushes:
        force += (t >= push.at) * (t < push.at + push.duration) * ca.SX(list(push.force))
    wrench = ca.vertcat(-tip_rotation(tree, q).T @ force, ca.SX.zeros(3))
    effort = model.efforts((q, v, ca.densify(ca.jacobian(v, t))), theta, wrench, tree)
    new = {"x": ca.vertcat(q, v), "values": ca.vertcat(q, v, effort), "theta": given["theta"]}
    return Scan(at.symbols()[0], row, ca.SX(0, 1), at.pack({**new, "sensors": ca.SX(0, 1)}))

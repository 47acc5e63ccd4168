"""The efforts that a robot's links and payload need, for many motions and any gravity, without friction."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...kernels import Scan
from ...model.robot.dynamics import efforts, groups
from ...model.robot.spec import RobotModel
from ..learning.rigid_body.unknowns import declared_theta


class Motion(NamedTuple):
    """The first three have the shape (windows, joints)."""

    position: np.ndarray
    speed: np.ndarray
    acceleration: np.ndarray
    gravity: np.ndarray
    without_gravity: np.ndarray
    """For each joint, whether its effort leaves gravity out."""


class Dynamics:
    def __init__(self, model: RobotModel) -> None:
        n = len(model.joints)
        at = groups(model.tree)
        declared = declared_theta(model)
        declared[at["friction"]] = 0
        row = ca.SX.sym("row", 3 * n + 3)
        motion = ca.vertsplit(row[: 3 * n], n)
        gravity = row[3 * n :]
        needed = ca.densify(efforts(model.tree, gravity, motion, ca.SX(declared)))
        self._efforts = Scan(ca.SX.sym("efforts", n), row, ca.SX(0, 1), needed)
        theta = ca.SX.sym("theta", len(declared))
        bodies = ca.vertcat(theta[at["links"]], theta[at["payload"]])
        Y = ca.densify(ca.jacobian(efforts(model.tree, gravity, motion, theta), bodies))
        self._regressors = Scan(ca.SX.sym("Y", Y.numel()), row, ca.SX(0, 1), ca.vec(Y.T))

    def efforts(self, motion: Motion) -> np.ndarray:
        """Returns those of the links and the payload as declared, with the shape (windows, joints)."""
        return _evaluated(self._efforts, motion)[..., 0]

    def regressors(self, motion: Motion) -> np.ndarray:
        """Returns 𝒴 for the ten numbers of each body and then of the payload: (windows, joints, numbers)."""
        return _evaluated(self._regressors, motion)


def _evaluated(scan: Scan, motion: Motion) -> np.ndarray:
    def under(gravity: np.ndarray) -> np.ndarray:
        rows = np.hstack([*motion[:3], np.tile(gravity, (len(motion.position), 1))])
        return scan.run(np.zeros(scan.size), rows, np.zeros(0))[1:].reshape(*motion.position.shape, -1)

    values = under(motion.gravity)
    if motion.without_gravity.any():
        values[:, motion.without_gravity] = under(np.zeros(3))[:, motion.without_gravity]
    return values

"""Finds the wrench w at the tip that best explains the external efforts, which are Jᵀw."""

import casadi as ca
import numpy as np

from ...kernels import Scan
from ...model.robot.dynamics import tip_jacobian
from ...model.robot.spec import RobotModel
from ..inference.quadratic import solve


class TipWrench:
    """Near a singular pose, or with under six joints, what the efforts cannot show is taken as small."""

    def __init__(self, model: RobotModel) -> None:
        q = ca.SX.sym("q", len(model.joints))
        jacobian = tip_jacobian(model.tree, q)
        self._scan = Scan(ca.SX.sym("J", jacobian.numel()), q, ca.SX(0, 1), ca.vec(jacobian.T))
        # The prior's σ is the usual force, and for a torque that force at the usual distance of a payload.
        levers = np.repeat([1, model.sizes.payload_length], 3)
        self._prior_information = np.diag(levers**-2.0 / model.sizes.force**2)

    def __call__(self, q: np.ndarray, external: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Returns the force and the torque that the tip exerts, in its own frame, with the shape (6,).

        The arguments are each joint's position, its external effort, and the σ of that effort. An
        external effort is NaN where it is unknown.
        """
        effort_per_wrench = self._scan.run(np.zeros(self._scan.size), q[None], np.zeros(0))[1].reshape(-1, 6)
        known = ~np.isnan(external)
        weighted = effort_per_wrench[known] / sigma[known, None]
        return solve(weighted.T @ weighted + self._prior_information, weighted.T @ (external / sigma)[known])

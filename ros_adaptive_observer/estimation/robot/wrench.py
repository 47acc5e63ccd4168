"""The wrench at the tip that best explains the external efforts."""

import casadi as ca
import numpy as np

from ...kernels import Scan
from ...model.robot.dynamics import tip_jacobian
from ...model.robot.spec import RobotModel
from ..learning.quadratic import solve


class TipWrench:
    """Near a singular pose, or with under six joints, what the efforts cannot show is taken as small."""

    def __init__(self, model: RobotModel) -> None:
        q, sizes = ca.SX.sym("q", len(model.joints)), model.sizes
        J = tip_jacobian(model.tree, q)
        self._scan = Scan(ca.SX.sym("J", J.numel()), q, ca.SX(0, 1), ca.vec(J.T))
        self._prior = np.diag(np.repeat([1, sizes.payload_length], 3) ** -2.0 / sizes.force**2)

    def __call__(self, q: np.ndarray, external: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The force and the torque that the tip exerts, in its own frame."""
        J = self._scan.run(np.zeros(self._scan.size), q[None], np.zeros(0))[1].reshape(-1, 6) / sigma[:, None]
        return solve(J.T @ J + self._prior, J.T @ (external / sigma))

"""Scores a robot's final θ̂ on a recording, by the efforts averaged under the window."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...model.errors import InputError
from ..data.joint_rows import JointRows
from ..learning.rigid_body.regression import EFFORT, Regression, Windows
from ..scores import Chunks, Spaced, Validation
from ..screening.screen import Screen
from .engine import RobotEngine, row_runs

_ROWS_AT_ONCE = 400
"""The regression takes this many rows at a time, since each makes a matrix of joints by unknowns."""


def validate_robot(estimator: RobotEngine, chunks: Chunks) -> Validation:
    """Compares each joint's measured effort with the one that θ̂ predicts from the measured motion."""
    joints = estimator.robot.joints
    theta = estimator.learner.state.fit.theta
    n = len(joints)
    squares = np.zeros(n)
    absolutes = np.zeros(n)
    points = Spaced(1 + 2 * n)
    for windows in _windows(estimator, chunks):
        errors = windows.residuals(theta)
        measured = windows.columns[..., EFFORT]
        squares += np.square(errors).sum(axis=0)
        absolutes += np.abs(errors).sum(axis=0)
        points.add(np.column_stack([windows.t, measured, measured - errors]))
    if not points.seen:
        raise InputError(
            "the validation recording is too short, or too slow for sample_rate, to hold a window."
        )
    scores: dict[str, dict[str, float | None]] = {}
    for k, joint in enumerate(joints):
        scores[f"{joint}_effort"] = {
            "rmse": float(squares[k] / points.seen) ** 0.5,
            "mae": float(absolutes[k] / points.seen),
            "prediction_rmse": None,
        }
    kept = points.rows
    return Validation(scores, t=kept[:, 0], measured=kept[:, 1 : 1 + n], simulated=kept[:, 1 + n :])


def _windows(estimator: RobotEngine, chunks: Chunks) -> Iterator[Windows]:
    """Yields the recording's windows, with the speeds that the learner distrusts taken from the positions."""
    regression = Regression(estimator.robot, estimator.learner.unknowns)
    regression.distrusted = estimator.learner.state.distrusted > 0
    gathered = JointRows(len(estimator.robot.joints), estimator.gap, Counter())
    for t, values in Screen(estimator.robot).chunks(chunks):
        for rows, follows in row_runs(gathered, t, values):
            if not follows:
                regression.restart()
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                yield regression.add(rows[first : first + _ROWS_AT_ONCE])

"""Scores a robot's final θ̂ on a recording, by the efforts averaged under the window."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...model.errors import InputError
from ..data.joint_rows import JointRows
from ..learning.rigid_body.regression import EFFORT, Regression, Windows
from ..scores import Chunks, Spaced, Validation
from ..standards import PLENTY
from .estimator import RobotEstimator, row_runs


def validate_robot(estimator: RobotEstimator, chunks: Chunks) -> Validation:
    model, theta = estimator.robot, estimator.learner.state.fit.theta
    n = len(model.joints)
    sums, spaced = np.zeros((2, n)), Spaced(1 + 2 * n)
    for windows in _windows(estimator, chunks):
        errors, measured = windows.residuals(theta), windows.columns[..., EFFORT]
        sums += [np.square(errors).sum(0), np.abs(errors).sum(0)]
        spaced.add(np.column_stack([windows.t, measured, measured - errors]))
    kept, seen = spaced.rows, spaced.seen
    if not seen:
        raise InputError(
            "the validation recording is too short, or too slow for sample_rate, to hold a window."
        )
    scores = {
        f"{joint}_effort": {"rmse": square**0.5, "mae": size, "prediction_rmse": None}
        for joint, square, size in zip(model.joints, *(sums / seen).tolist(), strict=True)
    }
    return Validation(scores, kept[:, 0], kept[:, 1 : 1 + n], kept[:, 1 + n :])


def _windows(estimator: RobotEstimator, chunks: Chunks) -> Iterator[Windows]:
    regression = Regression(estimator.robot, estimator.learner.unknowns)
    regression.distrusted = estimator.learner.state.distrusted > 0
    gathered = JointRows(len(estimator.robot.joints), estimator.gap, Counter())
    for t, values in chunks:
        for rows, follows in row_runs(gathered, np.asarray(t, float), np.asarray(values, float)):
            if not follows:
                regression.restart()
            for first in range(0, len(rows), PLENTY // 10):
                yield regression.add(rows[first : first + PLENTY // 10])

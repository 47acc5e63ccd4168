"""Scores a robot's final θ̂ on a recording, by the efforts averaged under the window."""

import numpy as np

from ...model.errors import InputError
from ..learning.rigid_body.regression import EFFORT, Regression
from ..scores import Chunks, Spaced, Validation
from .engine import RobotEngine
from .recorded import recorded_windows


def validate_robot(estimator: RobotEngine, chunks: Chunks) -> Validation:
    """Compares each joint's measured effort with the one that θ̂ predicts from the measured motion."""
    joints = estimator.robot.joints
    theta = estimator.learner.state.fit.theta
    n = len(joints)
    squares = np.zeros(n)
    absolutes = np.zeros(n)
    points = Spaced(1 + 2 * n)
    counts = np.zeros(n)
    regression = Regression(estimator.robot, estimator.learner.unknowns)
    regression.distrusted = estimator.learner.state.distrusted > 0
    for windows in recorded_windows(estimator.robot, regression, chunks):
        errors = windows.residuals(theta)
        measured = np.where(windows.measured, windows.columns[..., EFFORT], np.nan)
        counts += windows.measured.sum(axis=0)
        squares += np.square(errors).sum(axis=0)
        absolutes += np.abs(errors).sum(axis=0)
        points.add(np.column_stack([windows.t, measured, measured - errors]))
    if not counts.any():
        raise InputError(
            "the validation recording has no efforts that count, or is too short or too slow for sample_rate."
        )
    scores: dict[str, dict[str, float | None]] = {}
    for k in np.flatnonzero(counts):
        scores[f"{joints[k]}_effort"] = {
            "rmse": float(squares[k] / counts[k]) ** 0.5,
            "mae": float(absolutes[k] / counts[k]),
            "prediction_rmse": None,
        }
    kept = points.rows
    scored = counts > 0
    return Validation(
        scores, t=kept[:, 0], measured=kept[:, 1 : 1 + n][:, scored], simulated=kept[:, 1 + n :][:, scored]
    )

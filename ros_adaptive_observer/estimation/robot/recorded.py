"""A robot's recording as rows or as windows, for what is computed beside the engine."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...model.robot.spec import RobotModel
from ..data.joint_rows import JointRows
from ..learning.rigid_body.regression import Regression, Windows, half_width
from ..scores import Chunks
from ..screening.screen import Screen
from .engine import GAP_HALF_WIDTHS, row_runs
from .stuck import StuckValues

_ROWS_AT_ONCE = 400
"""The regression takes this many rows at a time, since each makes a matrix of joints by unknowns."""


def recorded_rows(model: RobotModel, chunks: Chunks) -> Iterator[tuple[np.ndarray, bool]]:
    """Yields the rows that the engine would keep, and whether each run follows the last with no jump back."""
    seconds = half_width(model)
    gathered = JointRows(len(model.joints), GAP_HALF_WIDTHS * seconds, seconds, Counter())
    stuck = StuckValues(model, Counter())
    for t, values in Screen(model).chunks(chunks):
        for rows, follows in row_runs(gathered, t, values):
            if not follows:
                stuck.restart()
            yield np.reshape(stuck.screened(rows.tolist()), (-1, rows.shape[1])), follows


def recorded_windows(model: RobotModel, regression: Regression, chunks: Chunks) -> Iterator[Windows]:
    for rows, follows in recorded_rows(model, chunks):
        if not follows:
            regression.restart()
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            yield regression.add(rows[first : first + _ROWS_AT_ONCE])

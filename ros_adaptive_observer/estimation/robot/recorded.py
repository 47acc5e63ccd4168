"""A robot's recording as windows, for what is computed beside the engine."""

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


def recorded_windows(model: RobotModel, regression: Regression, chunks: Chunks) -> Iterator[Windows]:
    """Yields the windows, without the samples that the engine would leave out."""
    seconds = half_width(model)
    gathered = JointRows(len(model.joints), GAP_HALF_WIDTHS * seconds, seconds, Counter())
    stuck = StuckValues(model, Counter())
    for t, values in Screen(model).chunks(chunks):
        for rows, follows in row_runs(gathered, t, values):
            if not follows:
                regression.restart()
                stuck.restart()
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                if kept := stuck.screened(rows[first : first + _ROWS_AT_ONCE].tolist()):
                    yield regression.add(np.array(kept))

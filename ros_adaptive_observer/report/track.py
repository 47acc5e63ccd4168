"""The track of a model that publishes odometry, beside the fixes that it was given."""

from typing import Any

import casadi as ca
import numpy as np

from ..estimation.results import Trace
from ..estimation.scores import Spaced
from ..model.model import Model
from ..model.odometry import is_located, pose_states


class Track:
    """Gathers both from traces, in bounded memory. It stays empty unless x and y of the pose are states."""

    def __init__(self, model: Model) -> None:
        states = pose_states(model)
        self._states = [states[axis] for axis in ("x", "y") if axis in states]
        self._path = Spaced(3)
        self._fixes = Spaced(2)
        self._recording = 0
        if len(self._states) == 2:
            self._is_located = is_located(model)
            self._outputs = [_output_of(model, *pair) for pair in (self._states, self._states[::-1])]

    def begin(self) -> None:
        """Before each recording, whose path is not joined to the last."""
        self._recording += 1

    def add(self, trace: Trace) -> None:
        if len(self._states) < 2:
            return
        path = trace.state[self._is_located(trace.state_std)][:, self._states]
        self._path.add(np.column_stack([path, np.full(len(path), self._recording)]))
        if None not in self._outputs:
            fixes = trace.measured[:, np.array(self._outputs)]
            self._fixes.add(fixes[~np.isnan(fixes).any(axis=1)])

    def drawing(self) -> dict[str, Any] | None:
        """Returns the lists that report.js draws, or None where there is no track."""
        rows = self._path.rows[np.isfinite(self._path.rows).all(axis=1)]
        if not len(rows):
            return None
        path: list[list[float | None]] = rows[:, :2].round(4).T.tolist()
        for join in np.flatnonzero(np.diff(rows[:, 2]))[::-1].tolist():
            for axis in path:
                axis.insert(join + 1, None)
        return {"path": path, "fixes": self._fixes.rows.round(4).T.tolist()}


def _output_of(model: Model, state: int, other: int) -> int | None:
    """Returns the first output that moves one for one with that state, and not with the other."""
    plant = model.plant
    slopes = ca.jacobian(plant.h, plant.x)
    alike = (i for i in range(len(model.outputs)) if slopes[i, state].is_one() and slopes[i, other].is_zero())
    return next(alike, None)

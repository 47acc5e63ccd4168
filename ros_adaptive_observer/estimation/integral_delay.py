"""The delay buffer, and the regression of Lemma 1 that it gives at each event:

    x̂(t) − x̂(t − T) − 𝒢 = 𝒴θ + ℰ,   𝒴 = I_Y(t) − I_Y(t − T),   𝒢 = I_fgu(t) − I_fgu(t − T)

The value at t − T is interpolated between stamps. That costs nothing, because x − I_Y·θ − I_fgu is constant.
"""

from dataclasses import dataclass

import numpy as np

from ..model.spec import Model
from .learner import Block


@dataclass(frozen=True, eq=False)
class Point:
    """One entry of a history stack."""

    regressor: np.ndarray
    """𝒴, states by parameters."""
    target: np.ndarray
    """x̂(t) − x̂(t − T) − 𝒢."""
    motion: np.ndarray
    """Per linear output, how far both y and Cx̂ ranged in the window."""
    chord_error: float
    """The share by which straight lines between the samples misjudge the outputs' motion."""


class DelayBuffer:
    """The last T seconds of (x̂, I_Y, I_fgu), by stamp. A window never spans a break in the data."""

    def __init__(self, model: Model) -> None:
        self._delay, self._slack, self._C = model.window, 1e-6 / model.sample_rate, model.plant.C
        self._linear = model.plant.linear
        self._t, self._outputs = np.zeros(0), np.zeros((0, len(self._linear)))
        self._rows = np.zeros((0, len(model.states), len(model.parameters) + 2))

    def extend(self, block: Block) -> None:
        states, width = self._rows.shape[1:]
        rows = np.concatenate(
            [block.integrals.reshape(-1, states, width - 1), block.observer[:, :, None]], axis=2
        )
        kept = len(self._t) if block.follows else 0
        t, rows = np.concatenate([self._t[:kept], block.t]), np.concatenate([self._rows[:kept], rows])
        first = max(int(np.searchsorted(t, t[-1] - self._delay, side="right")) - 1, 0)
        self._t, self._rows = t[first:], rows[first:]
        self._outputs = np.concatenate([self._outputs[:kept], block.outputs[:, self._linear]])[first:]

    def point(self) -> Point | None:
        """The window that ends at the newest row; None until T seconds have passed without a break."""
        t, rows = self._t, self._rows
        if len(t) < 2 or t[-1] - t[0] < self._delay - self._slack - 4 * np.spacing(abs(t[-1])):
            return None
        share = max(t[-1] - self._delay - t[0], 0.0) / (t[1] - t[0]) if t[1] > t[0] else 0.0
        change = rows[-1] - (rows[0] + share * (rows[1] - rows[0]))
        if not (np.abs(change) < 1e100).all():
            return None
        seen = rows[:, :, -1] @ self._C.T
        measured = np.nan_to_num(np.fmax.reduce(self._outputs) - np.fmin.reduce(self._outputs))
        bend = np.sqrt(np.sum(np.diff(seen, 2, axis=0) ** 2, axis=0) / len(t))
        chord_error = float(np.max(bend / np.maximum(seen.std(axis=0), bend + 1e-300))) / 12
        motion = np.minimum(np.ptp(seen, axis=0), measured)
        return Point(change[:, :-2], change[:, -1] - change[:, -2], motion, chord_error)

"""The delay buffer, and the regression of Lemma 1 that it gives at each event:

    x̂(t) − x̂(t − T) − 𝒢 = 𝒴θ + ℰ,   𝒴 = I_Y(t) − I_Y(t − T),   𝒢 = I_fgu(t) − I_fgu(t − T)

The value at t − T is interpolated between stamps. That costs nothing, because x − I_Y·θ − I_fgu is constant.
"""

from dataclasses import dataclass

import numpy as np

from ....certificate.gains import direct_injection
from ....model.model import Model
from ...data.blocks import Block
from ...standards import MARKED

MOTION = 12
"""A window counts only if an output ranged over this many σ. Noise alone spans about 7 in a long one."""


@dataclass(frozen=True, eq=False)
class Point:
    """One entry of a history stack."""

    regressor: np.ndarray
    """𝒴, states by parameters."""
    target: np.ndarray
    """x̂(t) − x̂(t − T) − 𝒢."""
    state_error: np.ndarray
    """The RMS of x̃ in the window: against the outputs, and for a hidden state against the filter."""
    chord_error: float
    """The share by which straight lines between the samples misjudge the outputs' motion."""


class DelayBuffer:
    """The last T seconds of (I_Y, I_fgu, x̂), by stamp. A window never spans a break in the data."""

    def __init__(self, model: Model) -> None:
        self._plant, self._delay, self._slack = model.plant, model.window, 1e-6 / model.sample_rate
        self._direct = direct_injection(model.plant)
        self._angles = np.array([output.angle for output in model.outputs.values()])[model.plant.linear]
        self._columns: list[np.ndarray] = []

    def extend(self, block: Block) -> None:
        observer = block.observer[:, :, None]
        rows = np.concatenate([block.integrals.reshape(*block.observer.shape, -1), observer], axis=2)
        columns = [block.t, rows, block.outputs[:, self._plant.linear], block.state]
        if block.follows and self._columns:
            columns = [np.concatenate(pair) for pair in zip(self._columns, columns, strict=True)]
        first = max(int(np.searchsorted(columns[0], block.t[-1] - self._delay, side="right")) - 1, 0)
        self._columns = [values[first:] for values in columns]

    def point(self, noise: np.ndarray) -> Point | None:
        """The window that ends at the newest row, given the linear outputs' noise.

        None until T seconds have passed without a break, and while the outputs show nothing but noise.
        """
        if not self._columns:
            return None
        (t, rows, outputs, filtered), plant = self._columns, self._plant
        if len(t) < 2 or t[-1] - t[0] < self._delay - self._slack - MARKED * np.spacing(abs(t[-1])):
            return None
        share = max(t[-1] - self._delay - t[0], 0.0) / (t[1] - t[0]) if t[1] > t[0] else 0.0
        change, observer = rows[-1] - (rows[0] + share * (rows[1] - rows[0])), rows[:, :, -1]
        if not (np.abs(change) < 1e100).all():
            return None
        seen = observer @ plant.C.T + plant.c
        ranged = np.nan_to_num(np.fmax.reduce(outputs) - np.fmin.reduce(outputs))
        if not (np.minimum(ranged, np.ptp(seen, axis=0)) > MOTION * noise).any():
            return None
        error = np.nan_to_num(outputs - seen)
        error[:, self._angles] = (error[:, self._angles] + np.pi) % (2 * np.pi) - np.pi
        error *= np.sqrt(len(t) / np.maximum(np.isfinite(outputs).sum(axis=0), 1))
        state_error = np.maximum(_rms(error @ self._direct.T), _rms(filtered - observer) * ~plant.measured)
        bend = _rms(np.diff(seen, 2, axis=0))
        chord_error = float(np.max(bend / np.maximum(seen.std(axis=0), bend + 1e-300))) / 12
        return Point(change[:, :-2], change[:, -1] - change[:, -2], state_error, chord_error)


def _rms(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", rows, rows) / max(len(rows), 1)))

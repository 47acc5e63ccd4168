"""Corrects raw rows for what a rig does to its signals: inputs that act late, and repeated values."""

from dataclasses import dataclass

import numpy as np

from ...model.model import Model
from .windows import window_layout


@dataclass(frozen=True, eq=False)
class Corrections:
    delays: np.ndarray
    """Per input, in seconds."""
    skip: np.ndarray
    """Per output, whether a value that equals the one before counts as missing."""

    @staticmethod
    def declared(model: Model) -> "Corrections":
        return Corrections(
            np.zeros(len(model.inputs)), np.array([y.skip_repeats for y in model.outputs.values()], float)
        )


class Corrector:
    """Takes the rows of an unbroken stretch, a slice at a time.

    With `slopes`, each input is followed by a second set: the derivatives of the first in their delays.
    """

    def __init__(self, model: Model, corrections: Corrections, slopes: bool = False) -> None:
        self._at, self._corrections, self._slopes = window_layout(model), corrections, slopes
        self._ramps = [signal.hold == "linear" for signal in model.inputs.values()]
        self.idle = not (slopes or corrections.delays.any() or corrections.skip.any())
        self.restart()

    def restart(self) -> None:
        self._past = np.zeros((0, self._at.size))
        self._last = np.full(len(self._corrections.skip), np.nan)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self.idle or not len(rows):
            return rows
        at, delays, result = self._at, self._corrections.delays, rows.copy()
        for i in np.flatnonzero(self._corrections.skip).tolist():
            y = result[:, at["y"].start + i]
            given = np.flatnonzero(~np.isnan(y))
            values = np.concatenate([self._last[i : i + 1], y[given]])
            y[given[values[1:] == values[:-1]]], self._last[i] = np.nan, values[-1]
        if not (self._slopes or delays.any()):
            return result
        both, slopes = np.concatenate([self._past, rows]), np.zeros((2, len(rows), len(delays)))
        t = np.cumsum(both[:, 0])
        for k in range(len(delays)) if self._slopes else np.flatnonzero(delays).tolist():
            columns = [at["before"].start + k, at["u"].start + k]
            result[:, columns], slopes[:, :, k] = _delayed(
                t, both[:, columns], rows[:, 0], delays[k], self._ramps[k]
            )
        self._past = both[max(int(np.searchsorted(t, t[-1] - delays.max(initial=0))) - 2, 0) :]
        if not self._slopes:
            return result
        parts = [
            result[:, : at["age"].stop],
            slopes[0],
            result[:, at["before"]],
            slopes[0],
            result[:, at["u"]],
            slopes[1],
        ]
        return np.concatenate([*parts, result[:, at["y"]]], axis=1)


def _delayed(
    t: np.ndarray, raw: np.ndarray, dt: np.ndarray, delay: float, ramps: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For the last rows, which have the steps `dt`: (before, u), and their derivatives in the delay.

    A held input becomes its mean over each step. At a sample it is interpolated, as a sensor averages.
    """
    before, u = raw.T
    ends = np.array([t[-len(dt) :] - dt, t[-len(dt) :]]) - delay
    # The step in which each end lies; an end on a sample belongs to the step before, where a delay takes it.
    steps = np.minimum(np.searchsorted(t, ends - 1e-9 * dt.max()), len(t) - 1)
    lengths = np.diff(t, prepend=t[0])
    slopes = -np.divide(u - before, lengths, 0 * u, where=lengths > 0)[steps]
    remaining = t[steps] - ends
    values = u[steps] + slopes * remaining
    if not ramps:
        held, per_second = before[steps], np.divide(1, dt, 0 * dt, where=dt > 0)
        integral = np.cumsum(before * lengths)[steps] - held * remaining
        values[0] = np.where(dt > 0, (integral[1] - integral[0]) * per_second, held[1])
        slopes[0] = (held[0] - held[1]) * per_second
    return values.T, slopes

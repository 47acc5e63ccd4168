"""Corrects raw rows for what a rig does to its signals: inputs that act late, and repeated values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ..results import DELAY, REPEATS, Effect
from .windows import window_layout

_STAMP_TOLERANCE_STEPS = 1e-9
"""A time this close after a sample counts as on it."""
_SPARE_PAST_ROWS = 2
"""The rows that are kept from before the longest delay, so that the step in which it ends is whole."""


@dataclass(frozen=True, eq=False)
class Corrections:
    delays: np.ndarray
    """Each input's delay, in seconds."""
    skip: np.ndarray
    """For each output, whether a value that equals the one before counts as missing."""

    @staticmethod
    def declared(model: Model) -> "Corrections":
        """Returns the corrections to start from: no further delay, and the model's own `skip_repeats`."""
        skip = np.array([output.skip_repeats for output in model.outputs.values()], float)
        return Corrections(np.zeros(len(model.inputs)), skip)

    @staticmethod
    def adopted(model: Model, effects: Iterable[Effect]) -> "Corrections":
        """Returns the corrections for those of the effects that θ̂ allows for."""
        sizes = {(effect.kind, effect.signal): effect.value for effect in effects if effect.adopted}
        delays = [sizes.get((DELAY, name), 0.0) for name in model.inputs]
        skip = [output.skip_repeats or (REPEATS, name) in sizes for name, output in model.outputs.items()]
        return Corrections(np.array(delays), np.array(skip))


class Corrector:
    """Corrects the rows of an unbroken stretch, a slice at a time. They have the columns of `window_layout`.

    With `slopes`, the result has twice the inputs: each group of input columns is followed by the derivatives
    of those inputs in their delays.
    """

    idle: bool
    """Whether it returns the rows as they are."""

    def __init__(self, model: Model, corrections: Corrections, slopes: bool = False) -> None:
        self._at = window_layout(model)
        self._corrections = corrections
        self._with_slopes = slopes
        self._ramps = [signal.hold == "linear" for signal in model.inputs.values()]
        self.idle = not (slopes or corrections.delays.any() or corrections.skip.any())
        self.restart()

    def restart(self) -> None:
        """Forgets the earlier rows, for a stretch that does not follow them."""
        self._past_rows = np.zeros((0, self._at.size))
        self._last_outputs = np.full(len(self._corrections.skip), np.nan)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self.idle or not len(rows):
            return rows
        result = rows.copy()
        self._blank_repeats(result)
        if not (self._with_slopes or self._corrections.delays.any()):
            return result
        slopes_before, slopes_after = self._delay_inputs(rows, result)
        if not self._with_slopes:
            return result
        at = self._at
        parts = [
            result[:, : at["age"].stop],
            slopes_before,  # these only fill the place of the further inputs' ages
            result[:, at["before"]],
            slopes_before,
            result[:, at["u"]],
            slopes_after,
            result[:, at["y"]],
        ]
        return np.concatenate(parts, axis=1)

    def _blank_repeats(self, rows: np.ndarray) -> None:
        """Overwrites with NaN each sample that equals the one before, in the outputs that skip repeats."""
        for i in np.flatnonzero(self._corrections.skip).tolist():
            y = rows[:, self._at["y"].start + i]
            given = np.flatnonzero(~np.isnan(y))
            values = np.concatenate([self._last_outputs[i : i + 1], y[given]])
            repeated = values[1:] == values[:-1]
            y[given[repeated]] = np.nan
            self._last_outputs[i] = values[-1]

    def _delay_inputs(self, rows: np.ndarray, result: np.ndarray) -> np.ndarray:
        """Writes the delayed inputs of `rows` to `result`, and returns their derivatives in the delays.

        Those have the shape (2, rows, inputs), for the start and the end of each step.
        """
        at = self._at
        delays = self._corrections.delays
        history = np.concatenate([self._past_rows, rows])
        t = np.cumsum(history[:, 0])
        slopes = np.zeros((2, len(rows), len(delays)))
        for k, delay in enumerate(delays):
            if delay or self._with_slopes:
                columns = [at["before"].start + k, at["u"].start + k]
                delayed = delayed_input(t, history[:, columns], rows[:, 0], delay, self._ramps[k])
                result[:, columns] = delayed.values.T
                slopes[:, :, k] = delayed.slopes
        oldest_needed = int(np.searchsorted(t, t[-1] - delays.max(initial=0)))
        self._past_rows = history[max(oldest_needed - _SPARE_PAST_ROWS, 0) :]
        return slopes


class DelayedInput(NamedTuple):
    """An input at the start and at the end of each step. Both arrays have the shape (2, steps)."""

    values: np.ndarray
    slopes: np.ndarray
    """The derivatives of the values in the delay."""


def delayed_input(t: np.ndarray, raw: np.ndarray, dt: np.ndarray, delay: float, ramps: bool) -> DelayedInput:
    """Delays one input over the last steps, whose lengths are `dt`.

    `t` is when each step ends, and `raw`, of shape (len(t), 2), is the input at its start and at its end. A
    held input becomes its mean over each step. At a sample it is interpolated, as a sensor averages.
    """
    before, after = raw.T
    step_ends = t[-len(dt) :]
    times = np.array([step_ends - dt, step_ends]) - delay
    # The step in which each time lies. One on a sample belongs to the step before, where a delay takes it.
    steps = np.minimum(np.searchsorted(t, times - _STAMP_TOLERANCE_STEPS * dt.max()), len(t) - 1)
    lengths = np.diff(t, prepend=t[0])
    rates = np.divide(after - before, lengths, out=np.zeros_like(after), where=lengths > 0)
    slopes = -rates[steps]
    remaining = t[steps] - times
    values = after[steps] + slopes * remaining
    if not ramps:
        held = before[steps]
        per_second = np.divide(1, dt, out=np.zeros_like(dt), where=dt > 0)
        integral = np.cumsum(before * lengths)[steps] - held * remaining
        values[0] = np.where(dt > 0, (integral[1] - integral[0]) * per_second, held[1])
        slopes[0] = (held[0] - held[1]) * per_second
    return DelayedInput(values, slopes)

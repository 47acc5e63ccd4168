"""Corrects raw rows for what a rig does to its signals: inputs that act late, and repeated values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ..results import DELAY, REPEATS, Effect
from .windows import window_layout

STAMP_TOLERANCE_STEPS = 1e-9
"""A time this close after a sample counts as on it."""
_SPARE_PAST_ROWS = 2
"""The rows that are kept from before the longest delay, so that the step in which it ends is whole."""


@dataclass(frozen=True, eq=False)
class Corrections:
    delays: np.ndarray
    """Each input's delay, in seconds."""
    skip: np.ndarray
    """For each output, how many repeats of a value in a row count as missing. It may be infinite."""

    @staticmethod
    def declared(model: Model) -> "Corrections":
        """Returns the corrections to start from: no further delay, and the model's own `skip_repeats`."""
        skip = np.array([output.most_skipped for output in model.outputs.values()])
        return Corrections(np.zeros(len(model.inputs)), skip)

    @staticmethod
    def adopted(model: Model, effects: Iterable[Effect]) -> "Corrections":
        """Returns the corrections for the effects that θ̂ allows for. No input can be moved earlier."""
        delays = dict.fromkeys(model.inputs, 0.0)
        skip = {name: output.most_skipped for name, output in model.outputs.items()}
        for effect in effects:
            if effect.adopted and effect.kind == DELAY and effect.signal in delays:
                delays[effect.signal] = max(effect.value, 0.0)
            elif effect.adopted and effect.kind == REPEATS:
                skip[effect.signal] = min(effect.other_sizes, default=math.inf)
        return Corrections(np.array(list(delays.values())), np.array(list(skip.values())))


class Corrector:
    """Corrects the rows of an unbroken stretch, a slice at a time. They are as in `window_layout`."""

    idle: bool
    """Whether it returns the rows as they are."""

    def __init__(self, model: Model, corrections: Corrections) -> None:
        self._at = window_layout(model)
        self._corrections = corrections
        self._inputs = InputDelayer(model, corrections.delays)
        self.idle = not (corrections.delays.any() or corrections.skip.any())
        self.restart()

    def restart(self) -> None:
        """Forgets the earlier rows, for a stretch that does not follow them."""
        self._inputs.restart()
        self._last_outputs = np.full(len(self._corrections.skip), np.nan)
        self._times_repeated = np.zeros(len(self._corrections.skip), int)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self.idle or not len(rows):
            return rows
        result = rows.copy()
        self._blank_repeats(result)
        if self._corrections.delays.any():
            result[:, self._at["before"]], result[:, self._at["u"]] = self._inputs(rows).values
        return result

    def _blank_repeats(self, rows: np.ndarray) -> None:
        """Overwrites with NaN the samples that equal the one before, as many in a row as are skipped."""
        for i in np.flatnonzero(self._corrections.skip).tolist():
            y = rows[:, self._at["y"].start + i]
            given = np.flatnonzero(~np.isnan(y))
            values = np.concatenate([self._last_outputs[i : i + 1], y[given]])
            places = np.arange(len(values))
            is_new = np.append(False, values[1:] != values[:-1])
            last_new = np.maximum.accumulate(np.where(is_new, places, -self._times_repeated[i]))
            times_repeated = places - last_new
            is_skipped = times_repeated % (self._corrections.skip[i] + 1) > 0
            y[given[is_skipped[1:]]] = np.nan
            self._last_outputs[i] = values[-1]
            self._times_repeated[i] = times_repeated[-1]


class DelayedInput(NamedTuple):
    """An input at the start and at the end of each step. Both arrays have the shape (2, steps).

    For several inputs they have a third axis.
    """

    values: np.ndarray
    slopes: np.ndarray
    """The derivatives of the values in the delay."""


class InputDelayer:
    """Delays the inputs of an unbroken stretch of rows, a slice at a time."""

    def __init__(self, model: Model, delays: np.ndarray) -> None:
        self._at = window_layout(model)
        self._delays = delays
        self._ramps = [signal.hold == "linear" for signal in model.inputs.values()]
        self.restart()

    def restart(self) -> None:
        self._past_rows = np.zeros((0, self._at.size))

    def __call__(self, rows: np.ndarray, every_input: bool = False) -> DelayedInput:
        """An input with no delay gets its slopes only with `every_input`."""
        at = self._at
        history = np.concatenate([self._past_rows, rows])
        t = np.cumsum(history[:, 0])
        values = np.array([rows[:, at["before"]], rows[:, at["u"]]])
        slopes = np.zeros_like(values)
        for k, delay in enumerate(self._delays):
            if delay or every_input:
                raw = history[:, [at["before"].start + k, at["u"].start + k]]
                values[:, :, k], slopes[:, :, k] = delayed_input(t, raw, rows[:, 0], delay, self._ramps[k])
        oldest_needed = int(np.searchsorted(t, t[-1] - self._delays.max(initial=0)))
        self._past_rows = history[max(oldest_needed - _SPARE_PAST_ROWS, 0) :]
        return DelayedInput(values, slopes)


def delayed_input(t: np.ndarray, raw: np.ndarray, dt: np.ndarray, delay: float, ramps: bool) -> DelayedInput:
    """Delays one input over the last steps, whose lengths are `dt`.

    `t` is when each step ends, and `raw`, of shape (len(t), 2), is the input at its start and at its end. A
    held input becomes its mean over each step. At a sample it is interpolated, as a sensor averages.
    """
    before, after = raw.T
    # Each step begins where the one before it ends, so there is one more edge than there are steps.
    edges = np.concatenate([[t[-len(dt)] - dt[0]], t[-len(dt) :]]) - delay
    # The step in which each edge lies. One on a sample belongs to the step before, where a delay takes it.
    steps = np.searchsorted(t[:-1], edges - STAMP_TOLERANCE_STEPS * dt.max())
    lengths = np.zeros(len(t))
    lengths[1:] = t[1:] - t[:-1]
    slopes = ((before - after) / np.where(lengths > 0, lengths, np.inf))[steps]
    remaining = t[steps] - edges
    values = after[steps] + slopes * remaining
    if ramps:
        return DelayedInput(np.array([values[:-1], values[1:]]), np.array([slopes[:-1], slopes[1:]]))
    held = before[steps]
    is_a_step = dt > 0
    per_second = 1 / np.where(is_a_step, dt, np.inf)
    integral = np.cumsum(before * lengths)[steps] - held * remaining
    means = np.where(is_a_step, (integral[1:] - integral[:-1]) * per_second, held[1:])
    slopes_of_the_means = (held[:-1] - held[1:]) * per_second
    return DelayedInput(np.array([means, values[1:]]), np.array([slopes_of_the_means, slopes[1:]]))

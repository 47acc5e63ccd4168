"""Shifts the signals of stored rows against each other, for a fit in which their delays are unknowns.

Rows come in order, so a signal can only be moved to later rows. An output that is late, or an input that
is early, is therefore left where it is, and all the other signals are moved.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from .corrections import Corrections, Corrector, InputDelayer
from .windows import window_layout

_SPARE_PAST_SAMPLES = 1
"""Of an output, from before its shift, so that the nearest sample on either side is at hand."""


class Delays(NamedTuple):
    """In seconds, beyond those that the model declares."""

    inputs: np.ndarray
    """By how much each acts later than its stamp. It may be negative."""
    outputs: np.ndarray
    """By how much each was measured earlier than its stamp. It may be negative too."""

    def common_shift(self, sample_rate: float) -> float:
        """The least whole number of steps, in seconds, that makes every signal's shift positive."""
        seconds = max(-self.inputs.min(initial=0), self.outputs.max(initial=0))
        return math.ceil(seconds * sample_rate) / sample_rate


class Retimer:
    """Corrects the rows of an unbroken stretch, a slice at a time, as `Corrector` does.

    The result has further inputs: each input's derivative in its delay, and then each output's *lead*. That
    is the seconds by which its sample was measured after the time of the row that now holds it.
    """

    idle = False

    def __init__(self, model: Model, skip: np.ndarray, delays: Delays) -> None:
        self._at = window_layout(model)
        self._common_shift = delays.common_shift(model.sample_rate)
        self._repeats = Corrector(model, Corrections(np.zeros(len(model.inputs)), skip))
        self._inputs = InputDelayer(model, delays.inputs + self._common_shift)
        self._outputs = [_OutputShifter(self._common_shift - delay) for delay in delays.outputs.tolist()]
        at = self._at
        self._columns = [[at.index("y") + i] for i in range(len(model.outputs))]
        """Of each output: its samples, and any variances that go with them."""
        for k, i in enumerate(model.stating_outputs):
            self._columns[i] += [at.index("stated_before") + k, at.index("stated") + k]
        self._elapsed = 0.0

    def restart(self) -> None:
        """Forgets the earlier rows, for a stretch that does not follow them."""
        self._repeats.restart()
        self._inputs.restart()
        for shifter in self._outputs:
            shifter.restart()
        self._elapsed = 0.0

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        at = self._at
        rows = self._repeats(rows)
        inputs = self._inputs(rows, every_input=True)
        dt = rows[:, 0]
        leads = np.zeros_like(rows[:, at["y"]])
        if any(shifter.shift for shifter in self._outputs):
            t = self._elapsed + np.cumsum(dt)
            self._elapsed = t[-1]
            rows = rows.copy()
            for i, (shifter, columns) in enumerate(zip(self._outputs, self._columns, strict=True)):
                given = ~np.isnan(rows[:, columns[0]])
                cells = np.ix_(given, columns)
                rows[cells], leads[given, i] = shifter(t[given], rows[cells])
                rows[t < shifter.shift - dt / 2, columns[0]] = np.nan
            # No time passes before the first sample, so that the filter still knows nothing there.
            dt = np.clip(t - min(shifter.shift for shifter in self._outputs), 0, dt)
        # The columns of `window_layout` for the larger model of effects/variant.py. No fit reads the ages.
        ages = np.zeros((len(rows), 2 * inputs.values.shape[2] + leads.shape[1]))
        before = [inputs.values[0], inputs.slopes[0], leads]
        after = [inputs.values[1], inputs.slopes[1], leads]
        return np.column_stack([dt, ages, *before, *after, rows[:, at.index("stated_before") :]])


class _OutputShifter:
    """Replaces each sample of one output by the one that is nearest to `shift` seconds before it.

    It does not interpolate. That would smooth the noise, and a fit would then favour half a sample of delay.
    """

    def __init__(self, shift: float) -> None:
        self.shift = shift
        self.restart()

    def restart(self) -> None:
        self._past_times = np.zeros(0)
        self._past_values: np.ndarray | None = None

    def __call__(self, t: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the values that take the place of the rows `y` at the times `t`, and their leads."""
        if not len(t):
            return y, t
        times = np.concatenate([self._past_times, t])
        values = y if self._past_values is None else np.concatenate([self._past_values, y])
        wanted = t - self.shift
        nearest = np.searchsorted((times[:-1] + times[1:]) / 2, wanted)
        oldest_needed = max(int(nearest[-1]) - _SPARE_PAST_SAMPLES, 0)
        self._past_times = times[oldest_needed:]
        self._past_values = values[oldest_needed:]
        return values[nearest], times[nearest] - wanted

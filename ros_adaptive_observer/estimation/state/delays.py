"""Gives the filter its inputs as late as the adopted delays say, while the learner still gets them raw."""

import numpy as np

from ...model.model import Model
from ..data.corrections import delayed_input
from ..data.timeline import row_layout

_SPARE_PAST_ROWS = 2
"""The rows that are kept from before the longest delay, so that the step in which it ends is whole."""


class DelayLine:
    """Fills the columns `late_before` and `late` of rows, for each input that has a delay."""

    def __init__(self, model: Model) -> None:
        self._at = row_layout(model)
        self._ramps = [signal.hold == "linear" for signal in model.inputs.values()]
        self._timeouts = np.array([signal.timeout or np.inf for signal in model.inputs.values()])
        self.seconds = np.zeros(len(model.inputs))
        self.idle = True
        """Whether no input has a delay."""
        self.clear()

    def set_delays(self, delays: np.ndarray) -> None:
        self.seconds = delays
        self.idle = not delays.any()
        if self.idle:
            self.clear()

    def clear(self) -> None:
        """Forgets the past, for rows that do not follow it."""
        self._past_stamps = np.zeros(0)
        self._past_inputs = np.zeros((0, len(self.seconds)))

    def fill(self, rows: np.ndarray, held: np.ndarray, held_since: np.ndarray) -> None:
        """`rows` follow the remembered ones. The inputs before them are `held`, with those stamps."""
        stamps = np.concatenate([self._past_stamps, rows[:, 0]])
        t = stamps - stamps[0]
        dt = np.diff(t, prepend=0)[-len(rows) :]
        for k in np.flatnonzero(self.seconds).tolist():
            coming = _held(
                rows[:, 0], rows[:, self._at.index("u") + k], held[k], held_since[k], self._timeouts[k]
            )
            after = np.nan_to_num(np.concatenate([self._past_inputs[:, k], coming]))
            before = np.concatenate([after[:1], after[:-1]])
            late = delayed_input(t, np.column_stack([before, after]), dt, self.seconds[k], self._ramps[k])
            rows[:, self._at.index("late_before") + k], rows[:, self._at.index("late") + k] = late.values

    def remember(self, stamps: np.ndarray, inputs: np.ndarray) -> None:
        """Takes the held inputs of rows that have been consumed."""
        stamps = np.concatenate([self._past_stamps, stamps])
        oldest_needed = int(np.searchsorted(stamps, stamps[-1] - self.seconds.max()))
        first = max(oldest_needed - _SPARE_PAST_ROWS, 0)
        self._past_stamps = stamps[first:]
        self._past_inputs = np.concatenate([self._past_inputs, inputs])[first:]


def _held(t: np.ndarray, samples: np.ndarray, held: float, held_since: float, timeout: float) -> np.ndarray:
    """An input at the times `t`, at which it has `samples` or NaN."""
    latest = np.maximum.accumulate(np.where(np.isnan(samples), 0, np.arange(1, len(t) + 1)))
    values = np.concatenate([[held], samples])[latest]
    stamps = np.concatenate([[held_since], t])[latest]
    return np.where(t - stamps >= timeout, 0, values)

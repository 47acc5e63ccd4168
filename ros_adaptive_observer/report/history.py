"""What the report plots, gathered from traces in bounded memory."""

import math

import numpy as np

from ..estimation.results import ParameterEstimate, Trace
from ..model.model import Model
from .thinning import Thinned
from .track import Track

TOTAL_POINTS = 70_000
"""Shared among all plots, which keeps any page under 10 MB."""
MOST_POINTS = 6000
MAX_MARKS = 200
EPOCH_LIKE = 1e6
_BATCH_ROWS = 20_000


class History:
    """The plots' time starts at 0 for times since 1970, and carries on where time jumps back."""

    def __init__(self, model: Model) -> None:
        self.model = model
        plots = len(model.states) + len(model.derived) + len(model.parameters) + 4 * len(model.outputs) + 1
        self.points = min(MOST_POINTS, TOTAL_POINTS // plots)
        self.states = [Thinned(3, self.points) for _ in model.states]
        """Rows (t, value, standard deviation), as for `parameters`."""
        self.parameters = [Thinned(3, self.points) for _ in model.parameters]
        self.derived = [Thinned(3, self.points) for _ in model.derived]
        self.residuals = [Thinned(2, self.points) for _ in model.outputs]
        self.excitation = Thinned(2, self.points)
        self.track = Track(model)
        self.changes: list[float] = []
        self.joins: list[float] = []
        """Where a further recording begins."""
        self.samples = 0
        self.origin = 0.0
        self.first = self.last = math.nan
        self._shift, self._abut = 0.0, False
        self._learned: ParameterEstimate | None = None
        self._latest_change: tuple[float, ...] = ()
        self._traces: list[tuple[np.ndarray, Trace]] = []
        self._events: list[np.ndarray] = []
        self._waiting = 0

    def begin(self, origin: float) -> None:
        """Before each recording. Its plots go on where the last one's end."""
        self._abut = True
        self.track.begin()

    def add(self, trace: Trace) -> None:
        if not len(trace.t):
            return
        if not self.samples:
            self.origin = float(math.floor(trace.t[0])) if abs(trace.t[0]) >= EPOCH_LIKE else 0.0
            self.first, self._shift = trace.t[0] - self.origin, -self.origin
        elif self._abut or trace.t[0] + self._shift < self.last:
            self._shift = self.last + 1 / self.model.sample_rate - trace.t[0]
            self.joins += [self.last] * (self._abut and len(self.joins) < MAX_MARKS)
        t, self._abut = trace.t + self._shift, False
        if trace.learned is not self._learned:
            self._note(t[0], trace.learned)
        self.last = float(t[-1])
        self._traces.append((t, trace))
        self.track.add(trace)
        self.samples += len(t)
        self._waiting += len(t)
        if self._waiting >= _BATCH_ROWS or len(self._traces) >= 1000:
            self.flush()

    def flush(self) -> None:
        """Brings the series up to date. Traces are short, so they are thinned in batches."""
        if not self._traces or self._learned is None:
            return
        t = np.concatenate([t for t, _ in self._traces])
        state, std, derived, derived_std, residual = (
            np.concatenate([getattr(trace, name) for _, trace in self._traces])
            for name in ("state", "state_std", "derived", "derived_std", "residual")
        )
        for k, series in enumerate(self.states):
            series.add(t, state[:, k], std[:, k])
        for k, series in enumerate(self.derived):
            series.add(t, derived[:, k], derived_std[:, k])
        for k, series in enumerate(self.residuals):
            series.add(t, residual[:, k])
        self._note(self.last, self._learned)
        events = np.array(self._events)
        self.excitation.add(events[:, 0], events[:, 1])
        for k, series in enumerate(self.parameters):
            series.add(events[:, 0], events[:, 2 + k], events[:, 2 + len(self.parameters) + k])
        self._traces, self._events, self._waiting = [], [], 0

    def _note(self, t: float, learned: ParameterEstimate) -> None:
        self._learned = learned
        self._events.append(np.concatenate([[t, learned.excitation], learned.values, learned.std]))
        if learned.changes[-1:] != self._latest_change and len(self.changes) < MAX_MARKS:
            self._latest_change = learned.changes[-1:]
            self.changes += [at + self._shift for at in self._latest_change]

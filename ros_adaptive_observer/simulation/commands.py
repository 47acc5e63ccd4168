"""Inputs that a user's controller sends to the simulator."""

import heapq
import math

from .simulator import Simulator


class Commands:
    """Each acts from its stamp on, so that the plant feels what the estimator is told."""

    def __init__(self, plant: Simulator) -> None:
        names, inputs = list(plant.model.inputs), plant.model.inputs
        self._places = {names.index(name): k for k, name in enumerate(plant.external)}
        self._timeouts = [inputs[name].timeout or math.inf for name in plant.external]
        self._values = [inputs[name].initial or 0.0 for name in plant.external]
        self._stamps = [math.inf] * len(self._values)
        self._waiting: list[tuple[float, int, float]] = []
        self._time = 0.0

    def push(self, signal: int, t: float, value: float) -> None:
        if signal in self._places and math.isfinite(value):
            heapq.heappush(self._waiting, (t, self._places[signal], value))

    def until(self, t: float) -> tuple[list[float], list[float]]:
        """The means since the last call, and the values at `t`."""
        means, span = list(self._values), t - self._time
        while self._waiting and self._waiting[0][0] <= t:
            stamp, k, value = heapq.heappop(self._waiting)
            means[k] += (value - self._values[k]) * (min((t - stamp) / span, 1.0) if span else 1.0)
            self._values[k], self._stamps[k] = value, stamp
        self._values = [
            0.0 if t - stamp >= timeout else value
            for value, stamp, timeout in zip(self._values, self._stamps, self._timeouts, strict=True)
        ]
        self._time = t
        return means, self._values

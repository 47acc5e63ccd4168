"""The windows of a fit, with what follows from them alone, so that its many replays work that out once."""

import threading
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from .windows import MOTION_SIGMAS, VARIANCE, Window, pooled, sensor_noise, spread_over, stacked_moments

MAX_KEPT_READINGS = 3
"""A search returns to the rows with the adopted delays, while each of two threads tries other delays."""

_ONE_AT_A_TIME = threading.Lock()


class WindowSet(tuple[Window, ...]):
    """A *reading* is each window's rows after some correction, such as a delay."""

    @staticmethod
    def of(windows: Sequence[Window]) -> "WindowSet":
        return windows if isinstance(windows, WindowSet) else WindowSet(windows)

    @cached_property
    def lengths(self) -> list[int]:
        return [len(window) for window in self]

    @cached_property
    def rows(self) -> int:
        return sum(self.lengths)

    @cached_property
    def seconds(self) -> float:
        return sum(window.duration for window in self)

    @cached_property
    def follows(self) -> list[bool]:
        """Whether each window starts directly after the one before it."""
        return [k > 0 and window.follows(self[k - 1]) for k, window in enumerate(self)]

    @cached_property
    def moments(self) -> np.ndarray:
        """Three rows, with a column per signal: the number of samples, their mean and their variance."""
        return pooled(self)

    @cached_property
    def sensor_noise(self) -> np.ndarray:
        """Each output's σ, as measured without the model."""
        return sensor_noise(self)

    @cached_property
    def representatives(self) -> "Representatives":
        return Representatives(spread_over(self))

    def has_moved(self, noise_floor: np.ndarray) -> bool:
        """Tells whether some output does more than its noise would, within a window or across them.

        An error that persists is far larger than its jitter, and `noise_floor` has what is known of it.
        """
        if not self:
            return False
        noise = np.maximum(self.sensor_noise, noise_floor)
        variances = np.maximum(stacked_moments(self)[VARIANCE].max(axis=0), self.moments[VARIANCE])
        return bool((variances[-len(noise) :] > (MOTION_SIGMAS * noise) ** 2).any())

    def kept_reading(self, key: Hashable) -> list[np.ndarray] | None:
        with _ONE_AT_A_TIME:
            reading = self._readings.pop(key, None)
            if reading is not None:
                self._readings[key] = reading  # it is now the latest
        return reading

    def keep_reading(self, key: Hashable, reading: list[np.ndarray]) -> None:
        """The one that has been unused for longest makes room."""
        with _ONE_AT_A_TIME:
            self._readings[key] = reading
            if len(self._readings) > MAX_KEPT_READINGS:
                del self._readings[next(iter(self._readings))]

    @cached_property
    def _readings(self) -> dict[Hashable, list[np.ndarray]]:
        return {}


class Representatives:
    """The beginnings of a few windows, which stand for the motion in all."""

    def __init__(self, windows: list[Window]) -> None:
        self.first_states = np.array([window.first_state for window in windows])
        self.first_rows = np.array([window.rows[:1][0] for window in windows])
        seconds = sum(window.duration for window in windows)
        self.rates = np.sum([window.samples for window in windows], axis=0) / (seconds or 1)
        """Each output's samples per second."""

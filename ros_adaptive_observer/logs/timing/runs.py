"""Splits a stream of times into runs, at each place where time jumps back."""

import math

import numpy as np

from ...model.errors import InputError

DISORDER = 0.2
"""Samples may be out of order by this many seconds, or by `DISORDER_STEPS` steps where that is more."""
DISORDER_STEPS = 5
MAX_RUNS = 1000
STRAY = -1


def typical_step(t: np.ndarray) -> float:
    """The median distance between successive times that differ; NaN where there is none."""
    steps = np.abs(np.diff(t[np.isfinite(t)]))
    steps = steps[steps > 0]
    return float(np.median(steps)) if steps.size else math.nan


def _medians_of_five(t: np.ndarray) -> np.ndarray:
    """Of each time and the two on each side."""
    if (t[1:] >= t[:-1]).all():
        return t
    around = np.lib.stride_tricks.sliding_window_view(np.pad(t, 2, mode="edge"), 5)
    return np.asarray(np.median(around, axis=1))


class Runs:
    def __init__(self, place: str) -> None:
        self._place = place
        self._tail = np.empty(0)
        self._count = self._run = 0

    def label(self, t: np.ndarray) -> np.ndarray:
        """The run of each of the next times; `STRAY` for one that is far from those on both sides."""
        if not t.size:
            return np.empty(0, int)
        seen = np.concatenate([self._tail, t])
        limit = np.fmax(DISORDER, DISORDER_STEPS * typical_step(seen))
        kept = np.abs(seen - _medians_of_five(seen))[self._tail.size :] <= limit
        before = self._tail[-1:] if self._tail.size else t[kept][:1]
        labels = np.full(t.size, STRAY)
        labels[kept] = self._run + np.cumsum(np.diff(t[kept], prepend=before) < -limit)
        self._run = max(self._run, int(labels.max()))
        self._tail = np.concatenate([self._tail, t[kept]])[-20:]
        self._count += t.size
        if self._run > min(MAX_RUNS, 2 + self._count / 20):
            raise InputError(
                f"{self._place}: time jumps back {self._run} times in {self._count} samples. "
                "Sort the samples by time, or keep one run or one source of them."
            )
        return labels

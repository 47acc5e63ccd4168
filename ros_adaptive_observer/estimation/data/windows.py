"""A window is a short stretch of raw rows without their spikes. The replay learner stores nothing else."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...kernels import Layout
from ...model.model import Model

COUNT, MEAN, VARIANCE = range(3)
"""The rows of `Window.moments`."""
MOTION_SIGMAS = 3.0
"""An output has moved if its standard deviation is more than this many σ of its noise."""
STILL_SIGMAS = 0.01
"""An output stands quite still if its standard deviation is below this many σ."""
REPRESENTATIVE_WINDOWS = 8
"""This many windows stand for all, where replaying all would take too long."""


def window_layout(model: Model) -> Layout:
    """Returns the columns of a window's row.

    They are the step that leads to the row, each input's age, and the inputs at both ends of that step. For
    each of `model.stating_outputs`, the latest variance that was stated follows, before and after the row,
    or 0. The outputs come last, and are NaN where there is no sample.
    """
    return _window_layout(len(model.inputs), len(model.stating_outputs), len(model.outputs))


@functools.cache
def _window_layout(inputs: int, stating: int, outputs: int) -> Layout:
    return Layout(dt=1, age=inputs, before=inputs, u=inputs, stated_before=stating, stated=stating, y=outputs)


class Rows(Protocol):
    """An array of rows, or a stand-in that reads them when they are wanted."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Window:
    rows: Rows
    """The rows, with the columns of `window_layout`."""
    first: int
    """The number of the first row, in a count that skips one at each break in the data."""
    run: int
    """The number of the run that it belongs to. Between two runs, the state may have done anything."""
    end: float
    """The stamp of the last row."""
    duration: float
    """The sum of the rows' steps, in seconds."""
    first_state: np.ndarray
    """The state that a replay starts from when it has none to go on from."""
    moments: np.ndarray
    """The number of samples, their mean and their variance, with the shape (3, inputs + outputs)."""
    noise: np.ndarray
    """Each output's σ, as measured from its jitter."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def samples(self) -> np.ndarray:
        """The number of samples of each output."""
        return self.moments[COUNT, -len(self.noise) :]

    def follows(self, earlier: "Window") -> bool:
        """Tells whether this window starts directly after `earlier`, with no break."""
        return self.first == earlier.first + len(earlier) and self.run == earlier.run

    def silence_after(self, earlier: "Window") -> float:
        """Returns the seconds from the end of `earlier` to this window, which are infinite across runs."""
        if self.run != earlier.run:
            return math.inf
        return max(self.end - self.duration - earlier.end, 0.0)


def samples_in(window: Window, model: Model) -> np.ndarray:
    """Returns the samples with the shape (rows, inputs + outputs), and NaN where a signal has none."""
    rows = window.rows[:]
    at = window_layout(model)
    inputs = np.where(rows[:, at["age"]] == 0, rows[:, at["u"]], np.nan)
    return np.hstack([inputs, rows[:, at["y"]]])


def joined(chain: Sequence[Window], rows: Rows) -> Window:
    """Makes one window of several that follow one another. `rows` are the rows of them all."""
    return replace(
        chain[0],
        rows=rows,
        end=chain[-1].end,
        duration=sum(window.duration for window in chain),
        moments=pooled(chain),
        noise=sensor_noise(chain),
    )


def spread_over(windows: Sequence[Window]) -> list[Window]:
    """Picks a few of the windows, evenly spread over their rows, to stand for all."""
    ends = np.cumsum([len(window) for window in windows])
    picked_rows = (np.arange(REPRESENTATIVE_WINDOWS) + 0.5) * ends[-1] / REPRESENTATIVE_WINDOWS
    return [windows[k] for k in np.unique(np.searchsorted(ends, picked_rows))]


def stacked_moments(windows: Sequence[Window]) -> np.ndarray:
    """Returns the moments of each window, with the shape (3, windows, inputs + outputs)."""
    return np.array([window.moments for window in windows]).transpose(1, 0, 2)


def pooled(windows: Sequence[Window]) -> np.ndarray:
    """Returns the moments of all these windows' samples together, with the shape (3, inputs + outputs)."""
    count, mean, variance = stacked_moments(windows)
    total_count = count.sum(axis=0)
    share = count / np.maximum(total_count, 1)
    total_mean = (share * mean).sum(axis=0)
    total_variance = (share * (variance + (mean - total_mean) ** 2)).sum(axis=0)
    return np.array([total_count, total_mean, total_variance])


def sensor_noise(windows: Sequence[Window]) -> np.ndarray:
    """Returns each output's σ. It is the median over the rows, since the first measurements are rough.

    A window in which an output stands quite still says nothing of its noise, and counts only if all do.
    """
    noise = np.array([window.noise for window in windows])
    variances = stacked_moments(windows)[VARIANCE, :, -noise.shape[1] :]
    varies = variances > (STILL_SIGMAS * noise) ** 2
    counts = varies | ~varies.any(axis=0)
    rows = np.where(counts, np.array([len(window.rows) for window in windows])[:, None], 0)
    outputs = np.arange(noise.shape[1])
    order = np.argsort(noise, axis=0)
    median_rank = (np.cumsum(rows[order, outputs], axis=0) < rows.sum(axis=0) / 2).sum(axis=0)
    median_window = order[median_rank, outputs]
    return noise[median_window, outputs]

"""A window: screened raw rows, which is all that the replay learner stores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...kernels import Layout
from ...model.model import Model
from ..standards import FEW, NOTABLE


def window_layout(model: Model) -> Layout:
    """A row: the step that leads to it, each input's age, the inputs at both ends, and outputs or NaN."""
    inputs = len(model.inputs)
    return Layout(dt=1, age=inputs, before=inputs, u=inputs, y=len(model.outputs))


class Rows(Protocol):
    """An array of rows, or a stand-in that reads them when they are wanted."""

    def __len__(self) -> int: ...

    def __getitem__(self, part: slice, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Window:
    rows: Rows
    first: int
    """The number of its first row, in a count that skips one at each break."""
    run: int
    """Between two runs, the state may have done anything."""
    end: float
    duration: float
    first_state: np.ndarray
    """Where a replay starts when it has no state to go on from."""
    moments: np.ndarray
    """For each input and then each output: the number of samples, their mean and their variance."""
    noise: np.ndarray
    """Each output's σ, as measured from its jitter."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def samples(self) -> np.ndarray:
        """Their number, per output."""
        return self.moments[0, -len(self.noise) :]

    def follows(self, earlier: "Window") -> bool:
        return self.first == earlier.first + len(earlier) and self.run == earlier.run

    def silence_after(self, earlier: "Window") -> float:
        """The seconds between the two, where it does not follow."""
        return max(self.end - self.duration - earlier.end, 0.0) if self.run == earlier.run else math.inf


def samples_in(window: Window, model: Model) -> np.ndarray:
    """A column per signal, with NaN where it has no sample of its own."""
    rows, at = window.rows[:], window_layout(model)
    return np.hstack([np.where(rows[:, at["age"]] == 0, rows[:, at["u"]], np.nan), rows[:, at["y"]]])


def joined(chain: Sequence[Window], rows: Rows) -> Window:
    """Windows that follow one another, as one with the given rows."""
    duration, noise = sum(window.duration for window in chain), sensor_noise(chain)
    return replace(
        chain[0], rows=rows, end=chain[-1].end, duration=duration, moments=pooled(chain), noise=noise
    )


def spread_over(windows: Sequence[Window]) -> list[Window]:
    """A few of the windows, evenly spread over their rows, to stand for all."""
    ends = np.cumsum([len(window) for window in windows])
    return [windows[k] for k in np.unique(np.searchsorted(ends, (np.arange(FEW) + 0.5) * ends[-1] / FEW))]


def pooled(windows: Sequence[Window]) -> np.ndarray:
    """The moments of all these windows' samples together."""
    count, mean, variance = np.array([window.moments for window in windows]).transpose(1, 0, 2)
    total = count.sum(axis=0)
    share = count / np.maximum(total, 1)
    centre = (share * mean).sum(axis=0)
    return np.array([total, centre, (share * (variance + (mean - centre) ** 2)).sum(axis=0)])


def sensor_noise(windows: Sequence[Window]) -> np.ndarray:
    """Each output's σ: the median over the rows, since the first measurements of it are rough."""
    noise, rows = (
        np.array([window.noise for window in windows]),
        np.array([len(window) for window in windows]),
    )
    order, outputs = np.argsort(noise, axis=0), np.arange(noise.shape[1])
    return noise[order[(np.cumsum(rows[order], axis=0) < rows.sum() / 2).sum(axis=0), outputs], outputs]


def has_moved(windows: Sequence[Window]) -> bool:
    """Whether some output does more in these windows than its noise would."""
    if not windows:
        return False
    noise = sensor_noise(windows)
    variances = np.array([*(window.moments[2] for window in windows), pooled(windows)[2]])
    return bool((variances[:, -len(noise) :] > (NOTABLE * noise) ** 2).any())

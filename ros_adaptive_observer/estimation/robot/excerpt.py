"""Up to a thousand windows of a robot's recordings, as plain motion and efforts.

The learner's windows have the URDF's dynamics built in. These have not, so they can be read in other ways:
with another sign, unit, zero or delay. The speeds come from the positions alone.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.robot.spec import RobotModel
from ..learning.rigid_body.regression import STRIDE, TRIANGLE, cell_means, half_width
from ..learning.rigid_body.smoothing import smoothed, usable_throughout
from ..scores import Chunks
from .recorded import recorded_rows

MAX_WINDOWS = 1000
RUN_WINDOWS = 80
"""The windows are kept or dropped in runs of this many, since smoothing needs their neighbours."""
MAX_LAG_CELLS = 12
"""Each window keeps its efforts from this many cells before it to as many after."""
INDEPENDENT_HALF_WIDTHS = 10
"""A rough model's errors stay alike for about this many half-widths, so those count as one value."""
MAX_INDEPENDENT_VALUES = 200
"""A longer recording repeats its motions, and with them the model's errors."""
MIN_SPEED_SHARE = 0.05
"""A joint moves where it has this share of its greatest speed, since the unit may be any."""
MIN_JOINT_WINDOWS = 40
"""A joint that has moved in fewer is left out."""
_MIN_WRAP = 5.5
"""An angle that steps by more has wrapped. One in degrees may well step by π."""
_MAX_PIECE_ROWS = 20_000
_LEAST_SPEED = 3
_EFFORTS = 4
"""Columns of a window."""
_LAGS = 2 * MAX_LAG_CELLS + 1
_CUBIC = np.linalg.inv(np.vander(np.arange(4.0)))
"""Maps four values in a row to the coefficients of the cubic through them."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Arrays have the shape (windows, joints), and are averages under the triangle."""

    position: np.ndarray
    speed: np.ndarray
    acceleration: np.ndarray
    valid: np.ndarray
    """Whether the joint moved one way throughout, and had an effort."""
    efforts_by_lag: np.ndarray
    """These are smoothed, and have a last axis of lags, which are `cell` seconds apart."""
    lacks_effort: np.ndarray
    """For each joint, whether it has none in most windows."""
    cell: float
    weight: float
    """The share of an independent value that one window is worth."""

    @property
    def longest_delay(self) -> float:
        return MAX_LAG_CELLS * self.cell

    @cached_property
    def usable(self) -> np.ndarray:
        """Whether the joint has a smoothed equation there."""
        return usable_throughout(self.valid)

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """Returns what was computed for each window and joint, smoothed as the efforts are."""
        return smoothed(values, self.valid)

    def efforts(self, delays: np.ndarray) -> np.ndarray:
        """Returns the efforts that were reported so many seconds later, for each joint. 0 where unusable."""
        place = np.clip(MAX_LAG_CELLS + delays / self.cell, 0, _LAGS - 1)
        first = np.clip(place.astype(int) - 1, 0, _LAGS - len(_CUBIC))
        # A straight line would smooth the noise between two lags, and so draw a fitted delay there.
        weights = np.vander(place - first, len(_CUBIC)) @ _CUBIC
        joints = np.arange(len(delays))
        efforts = sum(weights[:, k] * self.efforts_by_lag[:, joints, first + k] for k in range(len(_CUBIC)))
        return np.asarray(efforts)


def excerpt(model: RobotModel, recordings: Iterable[Chunks]) -> Excerpt:
    """Returns evenly spread runs of the windows in which the arm moves."""
    runs: list[np.ndarray] = []
    stride = 1
    windows_seen = 0
    for number, run in enumerate(_runs(model, recordings)):
        if number % stride == 0:
            runs.append(run)
        windows_seen += len(run)
        if sum(map(len, runs)) > MAX_WINDOWS:
            runs = runs[::2]
            stride *= 2
    windows = np.concatenate([np.zeros((0, len(model.joints), _EFFORTS + _LAGS)), *runs])
    position, speed, acceleration, least_speed = np.moveaxis(windows[..., :_EFFORTS], 2, 0)
    efforts = windows[..., _EFFORTS:]
    valid = least_speed > MIN_SPEED_SHARE * np.abs(speed).max(axis=0, initial=0)
    valid &= ~np.isnan(efforts).any(axis=2)
    valid &= usable_throughout(valid).sum(axis=0) >= MIN_JOINT_WINDOWS
    lacks_effort = np.isnan(efforts[..., MAX_LAG_CELLS]).sum(axis=0) > len(windows) / 2
    independent = min(windows_seen / INDEPENDENT_HALF_WIDTHS, MAX_INDEPENDENT_VALUES)
    return Excerpt(
        position,
        speed,
        acceleration,
        valid,
        efforts_by_lag=smoothed(efforts, valid),
        lacks_effort=lacks_effort,
        cell=half_width(model) / STRIDE,
        weight=independent / max(len(windows), 1),
    )


def _runs(model: RobotModel, recordings: Iterable[Chunks]) -> Iterator[np.ndarray]:
    """Yields runs of neighbouring windows with motion. No joint counts as moving in the first of each."""
    for chunks in recordings:
        for rows in _unbroken_pieces(model, chunks):
            windows = _windows(model, rows)
            for first in range(0, len(windows), RUN_WINDOWS):
                run = windows[first : first + RUN_WINDOWS].copy()
                run[0, :, _LEAST_SPEED] = 0
                if run[..., _LEAST_SPEED].any():
                    yield run


def _unbroken_pieces(model: RobotModel, chunks: Chunks) -> Iterator[np.ndarray]:
    """Yields the rows in long pieces, each with no silence and no jump back."""
    waiting: list[np.ndarray] = []
    for rows, follows in recorded_rows(model, chunks):
        if waiting and (not follows or sum(map(len, waiting)) > _MAX_PIECE_ROWS):
            yield from _split_at_silences(np.concatenate(waiting), half_width(model))
            waiting = []
        waiting.append(rows)
    if waiting:
        yield from _split_at_silences(np.concatenate(waiting), half_width(model))


def _split_at_silences(rows: np.ndarray, seconds: float) -> list[np.ndarray]:
    return np.split(rows, 1 + np.flatnonzero(np.diff(rows[:, 0]) > seconds))


def _windows(model: RobotModel, rows: np.ndarray) -> np.ndarray:
    """Returns one window for each half-width, with the shape (windows, joints, 4 + lags).

    The columns are the position, the speed, the acceleration, the least speed if it keeps one sign, and the
    efforts.
    """
    n = len(model.joints)
    cell = half_width(model) / STRIDE
    cells = int((rows[-1, 0] - rows[0, 0]) / cell) if len(rows) else 0
    if cells <= _LAGS + len(TRIANGLE) + 2:
        return np.zeros((0, n, _EFFORTS + _LAGS))
    t = rows[:, 0] - rows[0, 0]
    positions = np.unwrap(rows[:, 1 : 1 + n], _MIN_WRAP, axis=0)
    efforts = [
        np.interp(t + delay, t, own) for delay, own in zip(model.effort_delays, rows[:, -n:].T, strict=True)
    ]
    means = cell_means(t, np.column_stack([positions, *efforts]), cell * np.arange(cells + 1))
    q = means[:, :n]
    v = (q[2:] - q[:-2]) / (2 * cell)
    a = (q[2:] - 2 * q[1:-1] + q[:-2]) / cell**2
    inner = slice(MAX_LAG_CELLS, -MAX_LAG_CELLS, STRIDE)
    motion = [_averaged(one)[inner] for one in (q[1:-1], v, a)]
    # The speed of one cell is noisy where the encoder is coarse, so each end of the triangle is averaged.
    smooth_speeds = _averaged(v)
    ends = [np.roll(smooth_speeds, shift, axis=0)[inner] for shift in (-STRIDE, 0, STRIDE)]
    least_speed = np.maximum(np.min(np.sign(motion[1]) * ends, axis=0), 0)
    least_speed[least_speed < model.sizes.still / (2 * math.pi)] = 0  # so slow even if the unit is turns
    efforts_by_lag = sliding_window_view(_averaged(means[1:-1, n:]), _LAGS, axis=0)[::STRIDE]
    return np.dstack([*motion, least_speed, efforts_by_lag])


def _averaged(cells: np.ndarray) -> np.ndarray:
    return np.asarray(sliding_window_view(cells, len(TRIANGLE), axis=0) @ TRIANGLE)

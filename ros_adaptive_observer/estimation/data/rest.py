"""Finds the windows of a long rest. They teach nothing, and with coloured noise they would win any fit."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ..floats import TINY
from .window_set import WindowSet
from .windows import MEAN, MOTION_SIGMAS, VARIANCE, Window, stacked_moments

STILL_MOTION_SHARE = 0.03
"""A signal is still while it stays within this share of its usual motion."""
KEPT_REST_RATIO = 4
"""A rest is kept for this many times the usual stay, so that a slow approach to a steady state counts."""
KEPT_REST_SHARE = 1 / 4
"""The later rows of rests are kept too, while they are no more than this share of the other rows."""
UNMOVED_HALF_RANGES = 0.03
"""A signal whose standard deviation is below this may never have moved."""
UNMOVED_JITTER_SHARE = 0.03
"""Nor may an output whose jitter is more than this share of its standard deviation."""
MIN_UNEXPLAINED_SHARE = 1 / 4
"""A fit to noise alone leaves more than this share of each output's variance."""


class _Stays(NamedTuple):
    """A stay is a time for which the signals keep near one point."""

    rows_so_far: np.ndarray
    """For each window, how long the current stay has lasted at its end."""
    lengths: list[int]
    """The rows of each stay that has ended. A window that ends one counts as a further stay."""


def resting(windows: Sequence[Window], window_rows: int, noise_floor: np.ndarray | float = 0.0) -> np.ndarray:
    """Tells for each window whether it lies so far into a rest that it is left out.

    `window_rows` is the number of rows in a window of the usual length. `noise_floor` is as for `has_moved`.
    """
    windows = WindowSet.of(windows)
    count, mean, variance = stacked_moments(windows)
    # Each window counts by its own motion, so that no length of rest waters the usual motion down.
    squares = variance + (mean - windows.moments[MEAN]) ** 2
    usual_squares = (count * squares**2).sum(axis=0) / np.maximum((count * squares).sum(axis=0), TINY)
    noise_band = (MOTION_SIGMAS * np.maximum(windows.sensor_noise, noise_floor)) ** 2
    outputs = slice(-len(noise_band), None)
    band = STILL_MOTION_SHARE**2 * usual_squares
    band[outputs] = np.maximum(band[outputs], noise_band)
    still = _is_still(variance, band, noise_band)
    if not still.any():
        return still

    stays = _stays(windows, still, band, noise_band, window_rows)
    usual_stay = max(statistics.median_low(stays.lengths or [0]), window_rows)
    rows = np.array([len(window) for window in windows])
    late = stays.rows_so_far - rows >= KEPT_REST_RATIO * usual_stay
    late_rows = np.cumsum(np.where(late, rows, 0))
    other_rows = np.cumsum(np.where(late, 0, rows))
    return late & (late_rows > KEPT_REST_SHARE * other_rows)


def _is_still(squares: np.ndarray, band: np.ndarray, noise_band: np.ndarray) -> np.ndarray:
    """Tells whether mean squares of motion, of shape (..., signals), are those of a rest.

    `band` is the limit for each signal, and `noise_band` what each output's noise explains. Outputs that show
    only their noise are at rest whatever the inputs do, since a sensor may be stuck.
    """
    of_outputs = squares[..., -len(noise_band) :]
    return np.asarray((squares <= band).all(axis=-1) | (of_outputs <= noise_band).all(axis=-1))


def _stays(
    windows: Sequence[Window], still: np.ndarray, band: np.ndarray, noise_band: np.ndarray, window_rows: int
) -> _Stays:
    """Follows the stays through the windows. One ends at a window that moves, or that has drifted away."""
    rows_so_far: list[int] = []
    lengths: list[int] = []
    anchor = windows[0].moments[MEAN]
    began = windows[0].first
    for window, is_still in zip(windows, still, strict=True):
        count, mean, variance = window.moments
        end = window.first + len(window)
        drift = np.where(count > 0, (mean - anchor) ** 2, 0)
        if not (is_still and _is_still(variance + drift, band, noise_band)):
            if rows_so_far and rows_so_far[-1]:
                lengths.append(window.first - began)
            lengths.append(min(len(window), window_rows))
            anchor = mean
            began = end
        rows_so_far.append(max(end - began, 0))
    return _Stays(np.array(rows_so_far), lengths)


def only_noise(model: Model, moments: np.ndarray, jitter: np.ndarray, unexplained: np.ndarray) -> bool:
    """Tells whether a plant never moved, though its noise may be too smooth to be measured from its jitter.

    `moments` are as in a `Window`. For each output, `jitter` is the σ that was measured, and `unexplained`
    the variance that a fit leaves.
    """
    plant = model.plant
    variance = moments[VARIANCE]
    input_limits = UNMOVED_HALF_RANGES * plant.inputs.half
    output_limits = np.maximum(UNMOVED_HALF_RANGES * plant.output_half, jitter / UNMOVED_JITTER_SHARE)
    narrow = variance < np.append(input_limits, output_limits) ** 2
    poorly_explained = unexplained > MIN_UNEXPLAINED_SHARE * variance[len(model.inputs) :]
    return bool(narrow.all() and poorly_explained.all())

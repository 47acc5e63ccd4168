"""Finds spikes and jumps in one output, without the model.

Gating on innovations would not do: it hides a real change, and it fails when the first sample is wild.
Throughout, `t` and `y` are the stamps and the values of the output's samples, both of shape (samples,).
"""

import statistics

import numpy as np

from .noise import SIGMA_PER_MEDIAN_DEVIATION, fourth_difference

SPIKE_SIGMAS = 5.0
"""A sample this far from its neighbours is a spike. Noise gets so far once in two million samples."""
NEIGHBOURHOOD_SAMPLES = 21
"""A sample is compared with the line through this many samples around it, itself included."""
SIDE_SAMPLES = 5
"""The samples on each side that show where the signal heads. Their median bears two further spikes."""
JUMP_SIGMAS = 25.0
"""A jump exceeds what the plant can do in a step by this many σ of the noise."""
JUMP_RATE_RATIO = 5.0
"""A jump is also this many times faster than the median of the steps around it."""
_SUSPECT_OFFSETS = np.arange(-SIDE_SAMPLES, 2 * SIDE_SAMPLES)
"""The samples to examine for a large fourth difference, from the first of its five: those and each side."""


def wild_samples(
    t: np.ndarray, y: np.ndarray, sigma: float, angle: bool = False, limit: float = SPIKE_SIGMAS
) -> np.ndarray:
    """Returns the indices of spikes further than limit·max(σ, spread) from the line through their neighbours.

    σ is the sensor's noise, and the spread is that of the neighbours about the line. An `angle` wraps.
    """
    if len(y) <= SIDE_SAMPLES + 1:
        return np.zeros(0, int)
    suspects = _suspects(t, np.unwrap(y) if angle else y, sigma, limit)
    if not len(suspects):
        return suspects

    # These arrays have the shape (suspects, neighbours).
    neighbours = _neighbours(suspects, len(y))
    times = t[neighbours] - t[suspects, None]
    values = y[neighbours]
    if angle:
        centre = np.angle(np.exp(1j * values).sum(axis=1, keepdims=True))
        values = (values - centre + np.pi) % (2 * np.pi) - np.pi
    slope = _row_medians(np.diff(values, axis=1) / np.diff(times, axis=1))
    detrended = values - slope * times
    distance = np.abs(detrended - _row_medians(detrended))

    own_column = suspects - neighbours[:, 0]
    spread = SIGMA_PER_MEDIAN_DEVIATION * _row_medians(distance)[:, 0]
    limits = limit * np.maximum(sigma, spread)
    far = np.flatnonzero(distance[np.arange(len(suspects)), own_column] > limits)
    spikes = [k for k in far if _is_spike(times[k], detrended[k], own_column[k], limits[k])]
    return suspects[spikes]


def jumps(t: np.ndarray, y: np.ndarray, sigma: float, fastest: float) -> np.ndarray:
    """Returns the indices of the samples that leap from the one before.

    Such a step is unlike the steps around it, and faster than `fastest`, the rate that the ranges allow.
    """
    steps = np.diff(y)
    dt = np.diff(t)
    suspects = np.flatnonzero(np.abs(steps) > fastest * dt + JUMP_SIGMAS * sigma)
    if not len(suspects):
        return suspects
    usual_rate = _row_medians(np.abs(steps / dt)[_neighbours(suspects, len(steps))])[:, 0]
    unusual = np.abs(steps[suspects]) > JUMP_RATE_RATIO * usual_rate * dt[suspects]
    return 1 + suspects[unusual]


def _suspects(t: np.ndarray, y: np.ndarray, sigma: float, limit: float) -> np.ndarray:
    """Returns the indices of the samples that lie near a large fourth difference."""
    # A spike adds 1/√2 of its size to the fourth difference.
    rough = np.flatnonzero(np.abs(fourth_difference(t, y)) > limit / 2**0.5 * sigma)
    if not len(rough):
        return rough
    near = np.zeros(len(y), bool)
    near[np.clip(rough[:, None] + _SUSPECT_OFFSETS, 0, len(y) - 1)] = True
    return np.flatnonzero(near)


def _is_spike(t: np.ndarray, y: np.ndarray, index: int, limit: float) -> bool:
    """Tells whether the signal comes back after the sample at `index`, whose time is 0.

    A sample on a fast step or a sharp corner lies between the values that its two sides head for.
    """
    before = slice(max(index - SIDE_SAMPLES, 0), index)
    after = slice(index + 1, index + 1 + SIDE_SAMPLES)
    extrapolated = []
    for side in (before, after):
        if not len(t[side]):
            continue
        slope = 0
        if len(t[side]) == SIDE_SAMPLES:
            slope = statistics.median((np.diff(y[side]) / np.diff(t[side])).tolist())
        for rate in (0, slope):
            extrapolated.append(statistics.median((y[side] - rate * t[side]).tolist()))
    return not min(extrapolated) - limit / 2 <= y[index] <= max(extrapolated) + limit / 2


def _row_medians(rows: np.ndarray) -> np.ndarray:
    """Returns the upper median of each row, with the shape (rows, 1)."""
    middle = rows.shape[1] // 2
    return np.partition(rows, middle, axis=1)[:, middle : middle + 1]


def _neighbours(centres: np.ndarray, length: int) -> np.ndarray:
    """Returns the indices around each centre that lie in an array of that length: (centres, neighbours)."""
    count = min(NEIGHBOURHOOD_SAMPLES, length)
    firsts = np.clip(centres - count // 2, 0, length - count)
    return firsts[:, None] + np.arange(count)

"""Finds wild samples and jumps in one output, without the model.

Gating on innovations would not do: it hides a real change, and it fails when the first sample is wild.
"""

import statistics

import numpy as np

from ..standards import HANDFUL, MANY, WILD
from .noise import fourth_difference


def _medians(rows: np.ndarray) -> np.ndarray:
    middle = rows.shape[1] // 2
    return np.partition(rows, middle, axis=1)[:, middle : middle + 1]


def _neighbours(centres: np.ndarray, length: int) -> np.ndarray:
    count = min(MANY // 2 + 1, length)
    return np.clip(centres - count // 2, 0, length - count)[:, None] + np.arange(count)


def wild_samples(
    t: np.ndarray, y: np.ndarray, sigma: float, angle: bool = False, limit: float = WILD
) -> np.ndarray:
    """The indices of spikes further than limit·max(σ, spread) from the line through their neighbours."""
    if len(y) <= HANDFUL + 1:
        return np.zeros(0, int)
    # A spike adds 1/√2 of its size to the fourth difference.
    rough = np.flatnonzero(
        np.abs(fourth_difference(t, np.unwrap(y) if angle else y)) > limit / 2**0.5 * sigma
    )
    if not len(rough):
        return rough
    near = np.zeros(len(y), bool)
    near[np.clip(rough[:, None] + np.arange(-HANDFUL, 2 * HANDFUL), 0, len(y) - 1)] = True
    suspects = np.flatnonzero(near)
    around = _neighbours(suspects, len(y))
    times, values = t[around] - t[suspects, None], y[around]
    if angle:
        centre = np.angle(np.exp(1j * values).sum(axis=1, keepdims=True))
        values = (values - centre + np.pi) % (2 * np.pi) - np.pi
    slope = _medians(np.diff(values, axis=1) / np.diff(times, axis=1))
    level = values - slope * times
    distance = np.abs(level - _medians(level))
    places = suspects - around[:, 0]
    limits = limit * np.maximum(sigma, 1.4826 * _medians(distance)[:, 0])
    far = np.flatnonzero(distance[np.arange(len(suspects)), places] > limits)
    return suspects[[k for k in far if _is_spike(times[k], level[k], places[k], limits[k])]]


def _is_spike(t: np.ndarray, level: np.ndarray, place: int, limit: float) -> bool:
    """A spike comes back. A sample on a fast step or a sharp corner lies between where the two sides head."""
    ends = []
    for side in (slice(max(place - HANDFUL, 0), place), slice(place + 1, place + 1 + HANDFUL)):
        if len(t[side]):
            slope = (
                statistics.median((np.diff(level[side]) / np.diff(t[side])).tolist())
                if len(t[side]) == HANDFUL
                else 0
            )
            ends += [statistics.median((level[side] - rate * t[side]).tolist()) for rate in (0, slope)]
    return not min(ends) - limit / 2 <= level[place] <= max(ends) + limit / 2


def jumps(t: np.ndarray, y: np.ndarray, sigma: float, fastest: float) -> np.ndarray:
    """The indices of samples that leap from the one before: unlike their neighbours, and faster than
    `fastest`, the rate that the plant's ranges allow."""
    steps, dt = np.diff(y), np.diff(t)
    suspects = np.flatnonzero(np.abs(steps) > fastest * dt + WILD**2 * sigma)
    if not len(suspects):
        return suspects
    usual = _medians(np.abs(steps / dt)[_neighbours(suspects, len(steps))])[:, 0]
    return 1 + suspects[np.abs(steps[suspects]) > WILD * usual * dt[suspects]]

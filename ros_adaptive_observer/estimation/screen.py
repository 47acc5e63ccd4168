"""Finds wild samples and jumps in one output, without the model.

Gating on innovations would not do: it hides a real change, and it fails when the first sample is wild.
"""

import statistics

import numpy as np

from .noise import fourth_difference

NEIGHBOURS = 21
LIMIT = 5.0
_SUSPECT = 3.5  # σ of the fourth difference; a sample that is 5 σ off adds 3.6 σ to it
_JUMP = 20.0
_SIDE = 5


def _medians(rows: np.ndarray) -> np.ndarray:
    middle = rows.shape[1] // 2
    return np.partition(rows, middle, axis=1)[:, middle : middle + 1]


def _neighbours(centres: np.ndarray, length: int) -> np.ndarray:
    count = min(NEIGHBOURS, length)
    return np.clip(centres - count // 2, 0, length - count)[:, None] + np.arange(count)


def wild_samples(t: np.ndarray, y: np.ndarray, sigma: float, angle: bool = False) -> np.ndarray:
    """The indices of spikes further than 5·max(σ, spread) from the line through their neighbours."""
    if len(y) < 7:
        return np.zeros(0, int)
    rough = np.flatnonzero(np.abs(fourth_difference(t, np.unwrap(y) if angle else y)) > _SUSPECT * sigma)
    if not len(rough):
        return rough
    near = np.zeros(len(y), bool)
    near[np.clip(rough[:, None] + np.arange(-3, 8), 0, len(y) - 1)] = True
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
    limits = LIMIT * np.maximum(sigma, 1.4826 * _medians(distance)[:, 0])
    far = np.flatnonzero(distance[np.arange(len(suspects)), places] > limits)
    return suspects[[k for k in far if _is_spike(level[k].tolist(), places[k], limits[k])]]


def _is_spike(level: list[float], place: int, limit: float) -> bool:
    """A spike comes back. A sample on a fast step lies between what is before it and what is after."""
    sides = (level[max(place - _SIDE, 0) : place], level[place + 1 : place + 1 + _SIDE])
    ends = [statistics.median(side) for side in sides if side]
    return not min(ends) - limit / 2 <= level[place] <= max(ends) + limit / 2


def jumps(t: np.ndarray, y: np.ndarray, sigma: float, fastest: float) -> np.ndarray:
    """The indices of samples that leap from the one before: unlike their neighbours, and faster than
    `fastest`, the rate that the plant's ranges allow."""
    steps, dt = np.diff(y), np.diff(t)
    suspects = np.flatnonzero(np.abs(steps) > fastest * dt + _JUMP * sigma)
    if not len(suspects):
        return suspects
    usual = _medians(np.abs(steps / dt)[_neighbours(suspects, len(steps))])[:, 0]
    return 1 + suspects[np.abs(steps[suspects]) > LIMIT * usual * dt[suspects]]

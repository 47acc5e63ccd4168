"""Finds the windows of a long rest. They teach nothing, and with coloured noise they would win any fit."""

import statistics
from collections.abc import Sequence

import numpy as np

from ...model.model import Model
from ..standards import MARKED, NOTABLE, SLIVER
from .windows import Window, pooled, sensor_noise


def resting(windows: Sequence[Window], window_rows: int) -> np.ndarray:
    """Per window, whether it lies so far into a rest that it is left out.

    A signal is still within a sliver of its usual motion. A rest is kept for markedly longer than the plant
    usually takes to leave that band, so that a slow plant's approach to its steady state counts. Beyond that,
    rests are kept while motion markedly outweighs them.
    """
    count, mean, variance = np.array([window.moments for window in windows]).transpose(1, 0, 2)
    # Each window counts by its own motion, so that no length of rest waters the usual motion down.
    squares = variance + (mean - pooled(windows)[1]) ** 2
    usual_motion = (count * squares**2).sum(axis=0) / np.maximum((count * squares).sum(axis=0), 1e-300)
    floor, band = (NOTABLE * sensor_noise(windows)) ** 2, SLIVER**2 * usual_motion
    outputs = slice(-len(floor), None)
    band[outputs] = np.maximum(band[outputs], floor)
    still = (variance <= band).all(axis=1) | (variance[:, outputs] <= floor).all(axis=1)
    if not still.any():
        return still
    ages, lengths, anchor, began = list[int](), list[int](), mean[0], windows[0].first
    for k, window in enumerate(windows):
        # Outputs that show only their noise are at rest, whatever the inputs do: a sensor may be stuck.
        motion = variance[k] + (count[k] > 0) * (mean[k] - anchor) ** 2 if still[k] else None
        if motion is None or ((motion > band).any() and (motion[outputs] > floor).any()):
            lengths += [window.first - began] if ages and ages[-1] else []
            lengths.append(min(len(window), window_rows))
            anchor, began = mean[k], window.first + len(window)
        ages.append(max(window.first + len(window) - began, 0))
    usual = max(statistics.median_low(lengths or [0]), window_rows)
    rows = np.array([len(window) for window in windows])
    late = np.array(ages) - rows >= MARKED * usual
    return late & (np.cumsum(rows * late) > np.cumsum(rows * ~late) / MARKED)


def only_noise(model: Model, moments: np.ndarray, jitter: np.ndarray, unexplained: np.ndarray) -> bool:
    """Whether a plant never moved, though its noise may be too smooth to be measured from its jitter.

    Then a fit leaves most of the outputs' variance, and each signal stayed within a sliver of its range; or
    an output's jitter is more than a sliver of its motion.
    """
    plant, variance = model.plant, moments[2]
    narrow = (
        variance
        < np.append(SLIVER * plant.inputs.half, np.maximum(SLIVER * plant.output_half, jitter / SLIVER)) ** 2
    )
    return bool(narrow.all() and (MARKED * unexplained > variance[len(model.inputs) :]).all())

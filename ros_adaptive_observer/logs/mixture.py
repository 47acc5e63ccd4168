"""Finds the samples of two sources that take turns, as when two publishers were recorded on one topic.

Such a sample lies far from its next neighbours and near the ones beyond them. Noise is equally far from both,
and motion is nearer to the next ones.
"""

import numpy as np

STRETCH_SAMPLES = 200
"""A stretch of about this length is judged as a whole."""
MIN_RATE_RATIO = 1.5
"""Two sources give twice the model's sample_rate. At that rate itself, a zigzag is the plant's vibration."""
MIN_ZIGZAG_RATIO = 2.0
"""Of the distances from the next neighbours and from those beyond. A differenced signal's noise has 1.4."""
MIN_ZIGZAG_COUNTS = 2.0
"""An encoder at a steady speed zigzags by up to one count."""
MIN_REVERSALS = 0.5
"""The share of samples at which the direction reverses. Samples that are merely uneven in time have few."""


def mixed(t: np.ndarray, values: np.ndarray, sample_rate: float) -> np.ndarray:
    """Per sample, in order of time, whether it lies in a stretch that alternates between two sources."""
    found = np.zeros(len(t), bool)
    stretches = len(t) // STRETCH_SAMPLES
    for rows in np.array_split(np.arange(len(t)), stretches) if stretches else ():
        too_many = len(rows) > MIN_RATE_RATIO * sample_rate * np.ptp(t[rows])
        found[rows] = too_many and _zigzags(values[rows])
    return found


def _zigzags(values: np.ndarray) -> bool:
    values = values[np.diff(values, prepend=np.nan) != 0]  # a driver may repeat each value
    if len(values) < STRETCH_SAMPLES // 4:
        return False
    directions = np.sign(np.diff(values))
    if np.mean(directions[1:] != directions[:-1]) < MIN_REVERSALS:
        return False
    from_next = np.mean(np.abs(values[1:-1] - (values[:-2] + values[2:]) / 2))
    from_beyond = np.mean(np.abs(values[2:-2] - (values[:-4] + values[4:]) / 2))
    count = np.diff(np.unique(values)).min()
    return bool(from_next > max(MIN_ZIGZAG_RATIO * from_beyond, MIN_ZIGZAG_COUNTS * count))

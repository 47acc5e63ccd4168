"""Sums neighbouring windows into wider ones, for the fit of θ.

Noise in the accelerations is noise in 𝒴, which draws every inertia towards 0, however much data there is. A
triangle of three times the width has 5 to 9 times less of it. That is exactly a weighted sum of five windows.
Contacts need the narrow windows, so those are what is stored.
"""

import numpy as np

WEIGHTS = np.array([1, 2, 3, 2, 1]) / 9
REACH = len(WEIGHTS) // 2


def smoothed(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Returns the sums about each window, and zeros for a joint that is not usable in all five.

    `usable` has the shape (windows, joints), and `values` begins with those axes.
    """
    result = np.zeros(values.shape)
    if len(values) > 2 * REACH:
        result[REACH:-REACH] = _sums(values)
    result[~usable_throughout(usable)] = 0
    return result


def usable_throughout(usable: np.ndarray) -> np.ndarray:
    """Tells for each window and joint whether it is usable, and its neighbours too."""
    result = np.zeros(usable.shape, bool)
    count = len(usable) - 2 * REACH
    if count > 0:
        result[REACH:-REACH] = np.all([usable[k : k + count] for k in range(len(WEIGHTS))], axis=0)
    return result


def smoothed_segment(segment: np.ndarray) -> np.ndarray:
    """For [𝒴 b]. An equation that is left out is all zeros, so a sum with it is an equation all the same."""
    padding = np.zeros((REACH, *segment.shape[1:]))
    sums = _sums(np.concatenate([padding, segment, padding]))
    return np.asarray(sums * segment.any(axis=2, keepdims=True))


def _sums(values: np.ndarray) -> np.ndarray:
    """Returns one for each window that has all its neighbours."""
    count = len(values) - 2 * REACH
    return np.asarray(sum(weight * values[k : k + count] for k, weight in enumerate(WEIGHTS)))

"""Finds the shape that a signed value has when its sign is misread: two bands of values, and none negative.

Read as unsigned, the negative values lie just below a power of two. With the sign in a high bit, they lie
just above one. The driver may have scaled them, so the power of two itself is not looked for.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.spec import Wired
from ...model.valid import Valid

MIN_BAND_VALUES = 4
"""A band has this many different values. Fewer are codes, or the levels of a command."""
MIN_GAP_SHARE = 1 / 4
"""The gap between the bands is wider than this share of the largest raw value."""


class Band(NamedTuple):
    ends: tuple[float, float]
    """The upper band's first and last value, in the model's unit."""
    valid: Valid
    """The values on the other side of the middle of the gap."""
    lower_share: float
    """The lower band's first raw value, as a share of its last."""


def upper_band(signal: Wired, values: np.ndarray) -> Band | None:
    """`values` are in the model's unit."""
    raw = (values - signal.offset) / signal.scale
    if not len(raw) or raw.min() < -1e-9 * abs(raw.max()):
        return None
    raw = np.unique(raw)
    if len(raw) < 2 * MIN_BAND_VALUES:
        return None
    gaps = np.diff(raw)
    first = 1 + int(gaps.argmax())
    if gaps.max() < MIN_GAP_SHARE * raw[-1] or min(first, len(raw) - first) < MIN_BAND_VALUES:
        return None
    middle = signal.scaled(float(raw[first - 1] + raw[first]) / 2)
    valid = Valid(-math.inf, middle) if signal.scale > 0 else Valid(middle, math.inf)
    ends = signal.scaled(float(raw[first])), signal.scaled(float(raw[-1]))
    return Band(ends, valid, lower_share=float(raw[0] / raw[first - 1]))

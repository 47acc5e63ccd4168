"""Tells where the joint states come at a rate that is far from the model's `sample_rate`."""

import numpy as np

from ...problems import Problem

MAX_RATE_RATIO = 3
"""The factor by which the two rates may differ without a remark."""
MIN_RATE_STAMPS = 20
"""The rate is judged once there are this many stamps."""


def rate_problems(stamps: np.ndarray, sample_rate: float) -> list[Problem]:
    """Returns one problem or none. `stamps` are those of the latest rows, in rising order.

    A pause lengthens the mean step, and bursts shorten the median one. So both steps must be far off.
    """
    if len(stamps) < MIN_RATE_STAMPS:
        return []
    steps = np.diff(stamps)
    shorter, longer = sorted([float(np.mean(steps)), float(np.median(steps))])
    if shorter * sample_rate > MAX_RATE_RATIO:
        rate = 1 / shorter
        remedy = "Set sample_rate to their rate. If they are a slowed copy, use the driver's own topic."
    elif longer * sample_rate < 1 / MAX_RATE_RATIO:
        rate = 1 / longer
        remedy = "Set sample_rate to their rate."
    else:
        return []
    cause = f"The joint states come at {rate:.4g} Hz, but sample_rate is {sample_rate:g} Hz."
    return [Problem("rate", cause, f"{remedy} If that rate seems wrong, check the unit of time.")]

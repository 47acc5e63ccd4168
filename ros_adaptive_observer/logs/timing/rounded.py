"""Stamps that were exported with 12 digits, which since 1970 leaves them 10 ms apart."""

import numpy as np

_DIGITS = 12


def unrounded(stamp: np.ndarray, arrival: np.ndarray) -> np.ndarray:
    """The best times that round to `stamp`: an even spacing where that fits, else that of the arrivals."""
    if stamp.size < 3 or not (stamp > 0).all():
        return stamp
    unit = 10.0 ** (np.floor(np.log10(stamp.max())) + 1 - _DIGITS)
    if unit < 1e-3 or np.abs(stamp / unit - np.round(stamp / unit)).max() > 1e-3:
        return stamp
    since, arrival = np.round((stamp - stamp[0]) / unit) * unit, arrival - arrival[0]
    k = np.arange(stamp.size)
    line = np.polyval(np.polyfit(k, since, 1), k)
    if np.abs(line - since).max() < 0.6 * unit and np.std(arrival - line) < np.std(arrival - since) + 1e-6:
        return stamp[0] + line
    steps = np.round(np.diff(since) / unit)
    if steps.min() > 0 and not (steps % steps.min()).any():  # they lie on that grid, and some are lost
        return stamp
    latency = np.median(arrival - since)
    return stamp[0] + np.clip(arrival - latency, since - 0.499 * unit, since + 0.499 * unit)

"""How one run of stamps relates to the clock of arrival: the lower envelope of lag = arrival − stamp."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...signals.clock import AHEAD, BEHIND, JUMP

BIN = 0.1
"""Seconds of arrival that give one point of the envelope."""
PEAK_BINS = 15
"""A rise of the lag that is over within this many points was a delay, and no change of the offset."""
STEADY = 0.05


def lowest_points(arrival: np.ndarray, stamp: np.ndarray) -> np.ndarray:
    """Rows (arrival, lag) of the message with the least lag in each bin, and of the first and the last."""
    lag, bins = arrival - stamp, np.floor(arrival / BIN)
    order = np.lexsort((lag, bins))
    chosen = np.unique([0, lag.size - 1, *order[np.unique(bins[order], return_index=True)[1]]])
    return np.stack([arrival[chosen], lag[chosen]], axis=1)


def _trend(arrival: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """The part of the lag that comes from one clock running faster than the other."""
    if lag.size < 3:
        return np.zeros(lag.size)
    steps = np.maximum(np.diff(arrival), 1e-9)
    slopes = np.pad(np.diff(lag) / steps, PEAK_BINS, mode="reflect")
    usual = np.median(sliding_window_view(slopes, 2 * PEAK_BINS + 1), axis=1)
    return np.append(0.0, np.cumsum(usual * steps))


def _opened(lag: np.ndarray) -> np.ndarray:
    """The least, then the greatest, of each window. That cuts peaks off, and leaves ramps as they are."""
    least = sliding_window_view(np.pad(lag, PEAK_BINS - 1, mode="edge"), PEAK_BINS).min(axis=1)
    return sliding_window_view(least, PEAK_BINS).max(axis=1)


class Envelope:
    def __init__(self, points: np.ndarray, tick: float) -> None:
        """`tick` is the step of a simulated clock of arrival, by which a stamp may be ahead of it."""
        self.arrival, lag = points[np.argsort(points[:, 0], kind="stable")].T
        trend = _trend(self.arrival, lag)
        # A step that outlasts the opening is a pause or a jump of the clock, and each side stands alone.
        steps = np.flatnonzero(np.abs(np.diff(_opened(lag - trend))) > JUMP) + 1
        self.lag = trend + np.concatenate([_opened(piece) for piece in np.split(lag - trend, steps)])
        self.stamp = np.maximum.accumulate(self.arrival - self.lag)
        low, middle, high = np.percentile(self.lag, [10, 50, 90]).tolist()
        self.offset = middle
        self.plausible = -AHEAD - tick <= middle <= BEHIND
        """Whether these stamps can be on the clock of arrival."""
        self.steady = self.plausible and high - low < STEADY + tick
        """Whether the lag is a plain latency, which must be left in."""

    def to_stamp(self, arrival: np.ndarray) -> np.ndarray:
        if self.steady:
            return arrival
        return arrival - np.interp(arrival, self.arrival, self.arrival - self.stamp)

    def to_arrival(self, stamp: np.ndarray) -> np.ndarray:
        if self.plausible:
            return stamp
        return stamp + np.interp(stamp, self.stamp, self.arrival - self.stamp)

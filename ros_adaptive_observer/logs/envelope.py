"""How one run of stamps relates to the clock of arrival: the lower envelope of lag = arrival − stamp."""

import numpy as np

from ..signals.clock import AHEAD, BEHIND

BIN = 0.25
"""Seconds of arrival that give one point of the envelope."""
PEAK_BINS = 9
"""A rise of the lag that is over within this many points was a delay, and no change of the offset."""
STEADY = 0.05


def lowest_points(arrival: np.ndarray, stamp: np.ndarray) -> np.ndarray:
    """Rows (arrival, lag) of the message with the least lag in each bin."""
    lag, bins = arrival - stamp, np.floor(arrival / BIN)
    order = np.lexsort((lag, bins))
    chosen = order[np.unique(bins[order], return_index=True)[1]]
    return np.stack([arrival[chosen], lag[chosen]], axis=1)


class Envelope:
    def __init__(self, points: np.ndarray, tick: float) -> None:
        """`tick` is the step of a simulated clock of arrival, by which a stamp may be ahead of it."""
        self.arrival, lag = points[np.argsort(points[:, 0], kind="stable")].T
        # An opening (least, then greatest, of each window) cuts peaks off and leaves ramps as they are.
        windows = np.lib.stride_tricks.sliding_window_view
        least = windows(np.pad(lag, PEAK_BINS - 1, mode="edge"), PEAK_BINS).min(axis=1)
        self.lag = windows(least, PEAK_BINS).max(axis=1)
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

"""Compares what several sensors say of one motion. Everything here is rough, and only gives first guesses."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..estimation.data.noise import fourth_difference, trimmed_rms

STEP_SECONDS = 0.5
"""Rates are compared as their means over this time, so that noise and small delays do not matter."""
HOLE_INTERVALS = 5
"""A sensor has a hole where it is silent for more than a step, and for this many of its usual intervals."""
MIN_CORRELATION = 0.8
"""Two rates that agree less than this say nothing of their ratio."""
PATH_SECONDS = 15.0
"""A dead-reckoned path is laid over the measured one in pieces of this length."""
MIN_PATH_POINTS = 4
LATENESSES = np.arange(0, 1, 0.005)
"""The seconds that are tried."""
MAX_LATE_MISFIT_SHARE = 0.5
"""A signal is late where allowing for that leaves less than this share of the misfit."""
MIN_COMPARED_STEPS = 20
CALMEST_SHARE = 0.1
"""An offset is taken from this share of the steps."""
ODD_SHARE = 0.03
"""A ratio leaves out this share of the steps, which fit it worst."""


class PathFit(NamedTuple):
    scale: float
    """By how much the dead-reckoned path must be enlarged."""
    misfit: float
    """The share of the measured path's squared extent that it then leaves."""


class Steps:
    """Equal steps of time, over which each sensor's mean rate is taken."""

    def __init__(self, t: np.ndarray) -> None:
        self.edges = np.arange(t[0], t[-1], STEP_SECONDS)[: 10 * len(t)]

    def mean(self, t: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Returns a rate's mean in each step, or NaN where it has no samples."""
        given = np.isfinite(rate)
        if not given.any():
            return self.slope(t[given], rate[given])
        return self.slope(t[given], cumulative_trapezoid(rate[given], t[given], initial=0))

    def slope(self, t: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Returns the mean rate of change in each step, or NaN where that touches a hole in the samples."""
        if len(t) < 2:
            return np.full(max(len(self.edges) - 1, 0), np.nan)
        slopes = np.diff(np.interp(self.edges, t, values, left=np.nan, right=np.nan)) / STEP_SECONDS
        intervals = np.diff(t)
        is_a_hole = intervals > max(STEP_SECONDS, HOLE_INTERVALS * float(np.median(intervals)))
        holes_so_far = np.interp(self.edges, t, np.append(0, np.cumsum(is_a_hole)))
        return np.where(np.diff(holes_so_far) > 0, np.nan, slopes)

    def lateness(self, t: np.ndarray, rate: np.ndarray, others: list[np.ndarray]) -> float:
        """Returns the seconds by which a rate trails the best mix of the `others`, or 0 if it hardly does."""
        misfits = []
        for seconds in LATENESSES:
            table = np.column_stack([self.mean(t - seconds, rate), *others, np.ones(len(others[0]))])
            table = table[np.isfinite(table).all(axis=1)]
            if len(table) < MIN_COMPARED_STEPS:
                return 0.0
            weights = np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0]
            misfits.append(np.mean((table[:, 0] - table[:, 1:] @ weights) ** 2))
        best = int(np.argmin(misfits))
        return float(LATENESSES[best]) if misfits[best] < MAX_LATE_MISFIT_SHARE * misfits[0] else 0.0

    def fit_path(
        self, speed: np.ndarray, turn: np.ndarray, t: np.ndarray, places: np.ndarray
    ) -> PathFit | None:
        """Compares the path of these rates with `places`, which are x + iy at the times `t`."""
        turned = np.nan_to_num(turn) * STEP_SECONDS
        moves = np.nan_to_num(speed) * STEP_SECONDS * np.exp(1j * (np.cumsum(turned) - turned / 2))
        path = np.interp(t, self.edges, np.append(0, np.cumsum(moves)))
        pieces = (t - t[0]) // PATH_SECONDS
        sums = []
        for piece in np.unique(pieces):
            own = (pieces == piece) & np.isfinite(places)
            if own.sum() >= MIN_PATH_POINTS:
                reckoned = path[own] - path[own].mean()
                measured = places[own] - places[own].mean()
                pairs = ((reckoned, measured), (reckoned, reckoned), (measured, measured))
                sums.append([abs(np.vdot(*pair)) for pair in pairs])
        if not sums:
            return None
        together, reckoned_squares, measured_squares = np.transpose(sums)
        if not (reckoned_squares.any() and measured_squares.any()):
            return None
        # The median bears a stretch of wild fixes. It is taken over the pieces in which the base moves.
        moving = reckoned_squares >= np.mean(reckoned_squares) / 4
        scale = float(np.median(together[moving] / reckoned_squares[moving]))
        left = measured_squares - 2 * scale * together + scale**2 * reckoned_squares
        return PathFit(scale, float(np.median(left[moving] / np.maximum(measured_squares[moving], 1e-30))))


def ratio(wanted: np.ndarray, given: np.ndarray) -> float | None:
    """Returns the factor that takes `given` to `wanted`; None unless they are plainly in proportion."""
    both = np.isfinite(wanted) & np.isfinite(given)
    wanted = wanted[both]
    given = given[both]
    if not wanted @ given or abs(wanted @ given) < MIN_CORRELATION * math.sqrt(
        (wanted @ wanted) * (given @ given)
    ):
        return None
    factor = wanted @ given / (given @ given)
    # A step in which a counter lost turns, or a pose jumped, would spoil it.
    misfits = np.abs(wanted - factor * given)
    usual = misfits <= np.quantile(misfits, 1 - ODD_SHARE)
    if not wanted[usual] @ given[usual]:
        return float(factor)
    return float(wanted[usual] @ given[usual] / (given[usual] @ given[usual]))


def offset(wanted: np.ndarray, given: np.ndarray) -> float:
    """Returns the median of `wanted` over the steps in which `given` is nearest to 0."""
    both = np.isfinite(wanted) & np.isfinite(given)
    if not both.any():
        return 0.0
    sizes = np.abs(given[both])
    return float(np.median(wanted[both][sizes <= np.quantile(sizes, CALMEST_SHARE)]))


def jitter(t: np.ndarray, values: np.ndarray) -> float:
    """Returns the σ of a signal's white noise, or 0 where it shows none."""
    given = np.isfinite(values)
    if given.sum() < 8:
        return 0.0
    differences = np.abs(fourth_difference(t[given], values[given]))
    return trimmed_rms(differences[differences > 0]) if differences.any() else 0.0

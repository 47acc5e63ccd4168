"""Tests whether some windows agree with the rest about θ: for sudden changes, and for slow drift.

A score is gᵀ[(Ψ + I)⁻¹ − (Ψ + H)⁻¹]g, with H the information of the rest, and g the windows' gradient at
the θ of the rest. It is χ² with p degrees of freedom where nothing has changed and the model is right.
No model is, so each threshold is scaled up by the median of recent scores.
"""

import statistics
from collections import deque

import numpy as np
from scipy.special import chdtri

from .quadratic import Quadratic, solve
from .replay import Replay
from .windows import Window

DRIFT_WINDOWS, DRIFT_SECONDS = 5, 10.0
_CHANGE_MARGIN = 3.0
_MOST_EXCUSED = 10.0


def disagreement(part: Quadratic, rest: Quadratic) -> float:
    """The score of `part` against `rest`, which includes the prior."""
    if not len(part.target):
        return 0.0
    gradient = part.gradient(solve(rest.information, rest.target))
    alone = solve(part.information + np.eye(len(gradient)), gradient)
    return max(float(gradient @ (alone - solve(part.information + rest.information, gradient))), 0.0)


def window_score(replay: Replay, rest: Quadratic) -> float:
    """A window's score, divided by the misfit that no θ would remove: a little more noise is no change."""
    if not np.isfinite(replay.cost):
        return np.inf
    gradient, information = replay.quadratic.gradient(replay.theta), replay.quadratic.information
    explained = gradient @ solve(information + np.eye(len(gradient)), gradient)
    misfit = (replay.squares - explained) / replay.count
    return disagreement(replay.quadratic, rest) / min(max(misfit, 1.0), _MOST_EXCUSED)


class Threshold:
    """χ²₀.₉₉₉(p), scaled up by how far the median of recent scores exceeds that of χ²."""

    def __init__(self, parameters: int, margin: float = 1.0) -> None:
        self._quantile = margin * float(chdtri(max(parameters, 1), 1e-3))
        self._median = float(chdtri(max(parameters, 1), 0.5))
        self.recent: deque[float] = deque(maxlen=21)

    def limit(self, scores: "list[float] | None" = None) -> float:
        usual = statistics.median_low(scores or self.recent or [0.0])
        return self._quantile * max(1.0, usual / self._median)


def change_threshold(parameters: int) -> Threshold:
    return Threshold(parameters, _CHANGE_MARGIN)


class DriftTest:
    """Scores the newest windows together against all that came before them."""

    def __init__(self, prior: Quadratic) -> None:
        self._prior = prior
        self._threshold = Threshold(len(prior.target))
        self._newest: dict[Window, Quadratic] = {}

    def drifting(self, stored: dict[Window, Quadratic], total: Quadratic) -> bool:
        """`stored` is the stack, with the window just added last. `total` includes it."""
        window, quadratic = next(reversed(stored.items()))
        # A window that has been folded or joined keeps its last quadratic.
        newest = {old: stored.get(old, copy) for old, copy in self._newest.items()}
        if newest:
            self._threshold.recent.append(
                disagreement(quadratic, next(reversed(newest.values())) + self._prior)
            )
        self._newest = newest = {**newest, window: quadratic}
        oldest, *others = newest
        if len(others) < DRIFT_WINDOWS or sum(other.duration for other in others) < 0.99 * DRIFT_SECONDS:
            return False
        del newest[oldest]
        if len(self._threshold.recent) < 2 * DRIFT_WINDOWS - 1:  # the rest must be as much again
            return False
        recent = Quadratic.zero(len(total.target)).plus(newest.values())
        rest = total + recent * -1
        if np.linalg.eigvalsh(rest.information)[0] <= 0:  # those copies can be out of date
            return False
        return disagreement(recent, rest) > self._threshold.limit()

    def discount(self, factor: float) -> None:
        self._newest = {window: quadratic * factor for window, quadratic in self._newest.items()}

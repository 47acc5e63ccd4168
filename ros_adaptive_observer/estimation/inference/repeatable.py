"""The part of some residuals that repeats with the motion, and the bias that it may stand for.

It is what a set of regressors explains of stretches that they were not fitted to.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..floats import HUGE, TINY
from ..work import Work
from .quadratic import inverse

KNEES = (-1.2, -0.4, 0.4, 1.2)
"""In standard deviations from the mean. A soft step at each gives any smooth curve, roughly."""
KNEE_SHARPNESS = 2.0
SIGN_SHARPNESS = 8.0
"""Of a step at 0, where friction and dead bands act."""
STATIC_SHAPES = 2 + len(KNEES)
FOLDS = 12
"""The record is cut into this many stretches. Each is left out in turn, and is predicted from the others."""
RIDGES = (1e-4, 1e-2, 1.0)
"""For regressors of unit size. The one that predicts best is used."""
MIN_GAIN_SIGMAS = 2.0
"""The folds' mean gain must exceed this many of its standard errors, or it may be chance."""
MIN_SHARE = 0.05
"""A smaller share counts as none. A sensor's rounding repeats that much, where a plant dwells on a count."""


def shapes(value: Any, mean: Any, deviation: Any) -> list[Any]:
    """Bent copies of a variable, which assume no kind of fault. It may be an array or a CasADi expression."""
    standard = (value - mean) / deviation
    steps = [_soft_step(KNEE_SHARPNESS * (standard - knee)) for knee in KNEES]
    return [standard, _soft_step(SIGN_SHARPNESS * value / deviation), *steps]


def _soft_step(x: Any) -> Any:
    """Much like tanh, and cheaper."""
    return x / (1 + x**2) ** 0.5


class FoldedRegression:
    """Gathers the sums of a ridge regression for each fold, in bounded memory."""

    def __init__(self, regressors: int) -> None:
        self._grams = np.zeros((FOLDS, regressors, regressors))
        self._pulls = np.zeros((FOLDS, regressors))
        self._squares = 0.0

    def add(self, places: np.ndarray, regressors: np.ndarray, residuals: np.ndarray) -> None:
        """Takes regressors[sample, regressor]. `places` says where in the record each is, from 0 up to 1."""
        folds = (places * FOLDS).astype(int)
        is_sound = np.maximum(np.abs(regressors).max(axis=1), np.abs(residuals)) < HUGE  # not diverged
        for fold in np.unique(folds):
            own = (folds == fold) & is_sound
            A = regressors[own]
            r = residuals[own]
            self._grams[fold] += A.T @ A
            self._pulls[fold] += A.T @ r
            self._squares += r @ r

    def explained_share(self) -> Work[float]:
        """Of the residuals' sum of squares. It is 0 where the gain may be chance."""
        sizes = np.sqrt(np.maximum(np.einsum("fii->i", self._grams), TINY))
        grams = self._grams / sizes / sizes[:, None]
        pulls = self._pulls / sizes
        best = 0.0
        for ridge in RIDGES:
            yield None
            whole = grams.sum(axis=0) + ridge * np.eye(len(sizes))
            gains = np.zeros(FOLDS)
            for fold, (gram, pull) in enumerate(zip(grams, pulls, strict=True)):
                factor = cho_factor(whole - gram, check_finite=False)
                weights = cho_solve(factor, pulls.sum(axis=0) - pull, check_finite=False)
                gains[fold] = 2 * weights @ pull - weights @ gram @ weights
            if gains.mean() > MIN_GAIN_SIGMAS * gains.std(ddof=1) / np.sqrt(FOLDS):
                best = max(best, float(gains.sum()))
        yield None
        share = best / max(self._squares, TINY)
        return share if share >= MIN_SHARE else 0.0


def bias_covariance(data: np.ndarray, prior: np.ndarray, repeatable_squares: float) -> np.ndarray:
    """S·H⁻¹, for the information H of the `data`, but no wider than the information `prior` allows."""
    return inverse(data / (1 + repeatable_squares) + prior) - inverse(data + prior)

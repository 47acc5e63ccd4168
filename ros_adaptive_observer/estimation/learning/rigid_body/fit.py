"""Weighted least squares around a prior: a pure function of the windows, the prior and the noise.

Each window gives one equation 𝒴θ = b per joint. A segment is a run of windows, as an array [𝒴 b] with the
shape (windows, joints, unknowns + 1), and with zeros for each equation that is left out. θ is fitted to their
smoothed form, and the noise is measured on them as they are.

A joint's weight is 1/(σ²κ): σ is the size of its residuals, and κ the number of windows for which they stay
alike. The error bars are the wider of what that gives, and of a jackknife over stretches of the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....model.robot.spec import RobotModel
from ...inference.quadratic import box_step, solve
from ...inference.significance import BLOCKS
from ...work import Work
from .regression import augmented
from .smoothing import smoothed_segment
from .unknowns import Gaussian, Unknowns, inverted

MIN_NOISE_SHARE = 1e-4
"""The least σ, as a share of a joint's largest effort. Below it, the residuals are those of the averaging."""
INITIAL_CORRELATION_WINDOWS = 20.0
"""κ until it has been measured. It is that of a rough model: a second's worth."""
MAX_LAG_WINDOWS = 40
"""The residuals' autocorrelation is measured over this many lags."""
MIN_CORRELATION_WINDOWS = 160
"""κ is measured once there are more windows than this."""
MAX_REWEIGHTINGS = 4
"""θ and σ depend on each other, and are found in turn at most this many times."""
NOISE_TOLERANCE_SHARE = 1 / 40
"""σ has settled once it changes by no more than this share."""
_LEAST_KNOWN_WEIGHT_WINDOWS = 1e-3
"""The σ that was known before always counts for this much, so that the new one is defined."""


@dataclass(frozen=True, eq=False)
class Noise:
    sigma: np.ndarray
    """The σ of each joint's residuals."""
    count: np.ndarray
    """For each joint, the number of windows that σ rests on."""
    autocorrelation: float = INITIAL_CORRELATION_WINDOWS
    """κ, the integrated autocorrelation of the residuals, in windows."""

    @property
    def weights(self) -> np.ndarray:
        """The weight of each joint's equations."""
        return 1 / (self.sigma**2 * self.autocorrelation)


@dataclass(frozen=True, eq=False)
class Fit:
    theta: np.ndarray
    """The estimate, with the shape (unknowns,)."""
    information: np.ndarray
    """The information of the data and the prior, with the shape (unknowns, unknowns)."""
    covariance: np.ndarray
    """The inverse of that."""
    jackknife_covariance: np.ndarray
    """The jackknife's covariance."""
    pull_past_bound: np.ndarray
    """How hard the data pulls each entry past the bound that it is on, in σ."""
    noise: Noise
    errors: np.ndarray
    """The root mean square of each joint's residuals, which σ may exceed."""
    leverage: np.ndarray
    """For each segment, how many unknowns it alone accounts for."""
    windows: int
    """The number of windows that have an equation."""


class _Totals(NamedTuple):
    """Sums over all the segments."""

    products: np.ndarray
    """Each joint's [𝒴 b]ᵀ·[𝒴 b], with the shape (joints, unknowns + 1, unknowns + 1)."""
    smoothed_products: np.ndarray
    equations: np.ndarray
    """The number of each joint's equations."""
    windows: int


class _ResidualAnalysis(NamedTuple):
    jackknife_covariance: np.ndarray
    leverage: np.ndarray
    correlation_windows: float


def least_noise(model: RobotModel) -> np.ndarray:
    """Returns each joint's least σ. A calm stretch does not make a model better than its calibration."""
    return np.maximum(model.residuals, MIN_NOISE_SHARE * model.sizes.effort)


def weighted(segment: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Returns the sum of [𝒴 b]ᵀ·W·[𝒴 b] over a segment, where W is the diagonal of the joints' weights."""
    flat = (segment * np.sqrt(weights)[:, None]).reshape(-1, segment.shape[2])
    return flat.T @ flat


def solved(products: np.ndarray, prior: Gaussian, low: np.ndarray, high: np.ndarray) -> Gaussian:
    """Returns the best θ between `low` and `high` and its information, given the sum of [𝒴 b]ᵀ·W·[𝒴 b]."""
    information = products[:-1, :-1] + prior.information
    gradient = products[:-1] @ augmented(prior.mean)
    step = box_step(information, gradient, low - prior.mean, high - prior.mean)
    return Gaussian(np.clip(prior.mean + step, low, high), information)


def fit(
    segments: Sequence[np.ndarray], unknowns: Unknowns, prior: Gaussian, known: Noise, last: Noise
) -> Work[Fit]:
    """Fits θ and the noise. `known` is the noise from before these segments, and `last` is where to start."""
    totals = yield from _totals(segments, len(known.sigma), len(prior.mean))
    least_sigma = least_noise(unknowns.model)
    noise = last
    for _ in range(MAX_REWEIGHTINGS):
        used = noise
        products = np.tensordot(used.weights, totals.smoothed_products, 1)
        best = solved(products, prior, unknowns.low, unknowns.high)
        yield None
        covariance = inverted(best.information)
        to_residual = augmented(best.mean)
        squares = np.maximum(totals.products @ to_residual @ to_residual, 0)
        sigma = np.maximum(_residual_sigma(totals, squares, covariance, used, known), least_sigma)
        noise = Noise(sigma, known.count + totals.equations, used.autocorrelation)
        yield None
        if np.allclose(noise.sigma, used.sigma, rtol=NOISE_TOLERANCE_SHARE, atol=0):
            break

    gradient = products[:-1] @ to_residual - prior.information @ (best.mean - prior.mean)
    # The stretches are compared about the optimum without bounds, since all of them would pull past a bound.
    unbounded = Gaussian(best.mean + covariance @ gradient, best.information)
    analysis = yield from _analysed(segments, unbounded, covariance, used)
    if totals.windows > MIN_CORRELATION_WINDOWS:
        noise = replace(noise, autocorrelation=analysis.correlation_windows)
    on_bound = (best.mean <= unknowns.low) | (best.mean >= unknowns.high)
    return Fit(
        theta=best.mean,
        information=best.information,
        covariance=covariance,
        jackknife_covariance=analysis.jackknife_covariance,
        pull_past_bound=np.where(on_bound, np.abs(gradient) * np.sqrt(np.diag(covariance)), 0),
        noise=noise,
        errors=np.sqrt(squares / np.maximum(totals.equations, 1)),
        leverage=analysis.leverage,
        windows=totals.windows,
    )


def _totals(segments: Sequence[np.ndarray], joints: int, unknowns: int) -> Work[_Totals]:
    products = np.zeros((joints, unknowns + 1, unknowns + 1))
    smoothed_products = np.zeros_like(products)
    equations = np.zeros(joints)
    windows = 0
    for segment in segments:
        products += segment.transpose(1, 2, 0) @ segment.transpose(1, 0, 2)
        smooth = smoothed_segment(segment)
        smoothed_products += smooth.transpose(1, 2, 0) @ smooth.transpose(1, 0, 2)
        equations += segment.any(axis=2).sum(axis=0)
        windows += int(segment.any(axis=(1, 2)).sum())
        yield None
    return _Totals(products, smoothed_products, equations, windows)


def _residual_sigma(
    totals: _Totals, squares: np.ndarray, covariance: np.ndarray, used: Noise, known: Noise
) -> np.ndarray:
    """Pools each joint's sum of squared residuals with the σ that was `known`, and returns the new σ.

    `used` is the noise that weighed the fit, which has that `covariance`.
    """
    # Slow residuals are the ones that a fit takes up, so each unknown takes κ windows' worth.
    taken_up = (totals.smoothed_products[:, :-1, :-1] * covariance).sum(axis=(1, 2)) / used.sigma**2
    degrees_of_freedom = np.maximum(totals.equations - taken_up, 0)
    # With no residual to speak of, the known σ counts as one further window.
    least_weight = _LEAST_KNOWN_WEIGHT_WINDOWS + np.where(degrees_of_freedom < 1, 1, 0)
    known_weight = np.maximum(known.count, least_weight)
    return np.sqrt((squares + known_weight * known.sigma**2) / (degrees_of_freedom + known_weight))


def _analysed(
    segments: Sequence[np.ndarray], best: Gaussian, covariance: np.ndarray, noise: Noise
) -> Work[_ResidualAnalysis]:
    """Finds the jackknife's covariance, each segment's leverage and κ, in one pass over the segments."""
    to_residual = augmented(best.mean)
    spectrum = np.zeros(MAX_LAG_WINDOWS + 1)
    leverage = []
    moves = []
    stretches = max(min(BLOCKS, len(segments)), 1)
    for stretch in np.array_split(np.arange(len(segments)), stretches):
        products = np.zeros((len(to_residual), len(to_residual)))
        for index in stretch.tolist():
            segment = segments[index]
            own_products = weighted(smoothed_segment(segment), noise.weights)
            products += own_products
            leverage.append((own_products[:-1, :-1] * covariance).sum())
            for first in range(0, len(segment), MAX_LAG_WINDOWS):
                spectrum += _spectrum(segment[first : first + MAX_LAG_WINDOWS] @ to_residual / noise.sigma)
            yield None
        # θ̂ would move back by this much without the stretch.
        moves.append(solve(best.information - products[:-1, :-1], products[:-1] @ to_residual))
        yield None
    jackknife_covariance = np.transpose(moves) @ np.array(moves) * (1 - 1 / stretches)
    summed_autocovariance = np.cumsum(np.fft.irfft(spectrum)[:MAX_LAG_WINDOWS])
    variance = summed_autocovariance[0]
    correlation = float(2 * summed_autocovariance.max() / variance - 1) if variance else noise.autocorrelation
    return _ResidualAnalysis(jackknife_covariance, np.array(leverage), correlation)


def _spectrum(residuals: np.ndarray) -> np.ndarray:
    """Returns the power in residuals of shape (windows, joints), padded so that no lag wraps around."""
    return (np.abs(np.fft.rfft(residuals, 2 * MAX_LAG_WINDOWS, axis=0)) ** 2).sum(axis=1)

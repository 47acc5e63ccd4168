"""Weighted least squares around a prior: a pure function of the windows, the prior and the noise.

A joint's weight is 1/(σ²κ): σ is the size of its residuals, and κ the number of windows for which they stay
alike. The error bars are the wider of that, and of a jackknife over stretches of the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....model.robot.spec import RobotModel
from ...standards import MANY, MARKED
from ...work import Work
from ..quadratic import box_step, solve
from ..uncertainty import BLOCKS
from .unknowns import Gaussian, Unknowns, inverted

_FINEST = 1e-4
"""Of a joint's largest effort: below this, the residuals are those of the averaging."""


@dataclass(frozen=True, eq=False)
class Noise:
    sigma: np.ndarray
    count: np.ndarray
    """Per joint, the windows that σ rests on."""
    colour: float = MANY / 2
    """κ. Until it has been measured, that of a rough model: a second's worth."""

    @property
    def weights(self) -> np.ndarray:
        return 1 / (self.sigma**2 * self.colour)


@dataclass(frozen=True, eq=False)
class Fit:
    theta: np.ndarray
    information: np.ndarray
    covariance: np.ndarray
    scatter: np.ndarray
    """The jackknife's covariance."""
    push: np.ndarray
    """How hard the data pulls each entry past the bound that it is on, in σ."""
    noise: Noise
    errors: np.ndarray
    """Per joint, the root mean square of these residuals, which σ may exceed."""
    leverage: np.ndarray
    """Per segment, how many unknowns it alone accounts for."""
    windows: int


def least_noise(model: RobotModel) -> np.ndarray:
    """A calm stretch does not make a model better than its calibration found it."""
    return np.maximum(model.residuals, _FINEST * model.sizes.effort)


def weighted(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum of [𝒴 b]ᵀ·W·[𝒴 b]."""
    flat = (rows * np.sqrt(weights)[:, None]).reshape(-1, rows.shape[2])
    return flat.T @ flat


def solved(sums: np.ndarray, prior: Gaussian, low: np.ndarray, high: np.ndarray) -> Gaussian:
    information, gradient = sums[:-1, :-1] + prior.information, sums[:-1] @ np.append(-prior.mean, 1)
    step = box_step(information, gradient, low - prior.mean, high - prior.mean)
    return Gaussian(np.clip(prior.mean + step, low, high), information)


def fit(
    segments: Sequence[np.ndarray], unknowns: Unknowns, prior: Gaussian, known: Noise, last: Noise
) -> Work[Fit]:
    """Segments hold usable equations. `known` is the noise before them, and `last` its latest estimate."""
    n, p, windows = len(known.sigma), len(prior.mean), 0
    sums, count = np.zeros((n, p + 1, p + 1)), np.zeros(n)
    for rows in segments:
        sums += rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)
        count, windows = count + rows.any(2).sum(0), windows + int(rows.any((1, 2)).sum())
        yield None
    noise, floor = last, least_noise(unknowns.model)
    for _ in range(MARKED):
        best = solved(np.tensordot(noise.weights, sums, 1), prior, unknowns.low, unknowns.high)
        yield None
        covariance, less = inverted(best.information), np.append(-best.mean, 1)
        squares = np.maximum(sums @ less @ less, 0)
        # Slow residuals are the ones that a fit takes up, and each unknown takes κ windows' worth.
        spare = np.maximum(count - (sums[:, :-1, :-1] * covariance).sum((1, 2)) / noise.sigma**2, 0)
        weight = np.maximum(known.count, 1e-3 + (spare < 1))
        sigma = np.maximum(np.sqrt((squares + weight * known.sigma**2) / (spare + weight)), floor)
        settled, used = np.allclose(sigma, noise.sigma, 1 / MANY, 0), noise
        noise = Noise(sigma, known.count + count, noise.colour)
        yield None
        if settled:
            break
    pull = np.tensordot(used.weights, sums, 1)[:-1] @ less - prior.information @ (best.mean - prior.mean)
    # The stretches are compared about the free optimum, since all of them would pull past a bound.
    free = Gaussian(best.mean + covariance @ pull, best.information)
    scatter, leverage, colour = yield from _stretches(segments, free, covariance, used)
    on_bound = (best.mean <= unknowns.low) | (best.mean >= unknowns.high)
    errors = np.sqrt(squares / np.maximum(count, 1))
    push = on_bound * np.abs(pull) * np.sqrt(np.diag(covariance))
    noise = Noise(noise.sigma, noise.count, colour if windows > MARKED * MANY else noise.colour)
    return Fit(best.mean, best.information, covariance, scatter, push, noise, errors, leverage, windows)


def _stretches(
    segments: Sequence[np.ndarray], best: Gaussian, covariance: np.ndarray, noise: Noise
) -> Work[tuple[np.ndarray, np.ndarray, float]]:
    """The jackknife's covariance, each segment's leverage, and κ."""
    less, power, leverage, moves = np.append(-best.mean, 1), np.zeros(MANY + 1), [], []
    for block in np.array_split(np.arange(len(segments)), max(min(BLOCKS, len(segments)), 1)):
        sums = np.zeros((len(less), len(less)))
        for rows in map(segments.__getitem__, block.tolist()):
            sums += (own := weighted(rows, noise.weights))
            leverage.append((own[:-1, :-1] * covariance).sum())
            for first in range(0, len(rows), MANY):
                r = rows[first : first + MANY] @ less / noise.sigma
                power += (np.abs(np.fft.rfft(r, 2 * MANY, 0)) ** 2).sum(1)
            yield None
        moves.append(solve(best.information - sums[:-1, :-1], sums[:-1] @ less))
        yield None
    lags = np.cumsum(np.fft.irfft(power)[:MANY])
    colour = float(2 * lags.max() / lags[0] - 1) if lags[0] else noise.colour
    return np.transpose(moves) @ np.array(moves) * (1 - 1 / len(moves)), np.array(leverage), colour

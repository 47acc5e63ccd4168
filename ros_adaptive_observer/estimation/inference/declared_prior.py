"""How far a declared prior may be trusted: it is tested against what the data says without it.

The plant may have changed since the prior was learned, and the prior may have been learned from these very
samples. So the statuses come from the data alone. The prior improves the values unless the data overrules it,
and narrows the error bars only as far as is safe.
"""

from dataclasses import dataclass

import numpy as np

from ...model.model import Model
from .quadratic import Quadratic, inverse

OVERRULING_SIGMAS = 4.0
"""Chance takes the data this far from a sound prior once in 16,000 times, for each parameter."""
NEGLIGIBLE_CHANGE = 0.02
"""Of a value. An error bar need not allow for a smaller change that the data could have missed."""
_INTERVAL_SIGMAS = 2.0
"""The half-width of the data's own 95% interval."""
_CREDIBLE_SIGMAS = 4.0
"""Nobody who uses a converged value expects the truth to lie further off than this."""


@dataclass(frozen=True, eq=False)
class Marginals:
    """A value and a standard deviation for each parameter."""

    values: np.ndarray
    std: np.ndarray


def tested_covariance(
    mean: np.ndarray, covariance: np.ndarray, data: Quadratic, alone: Marginals, inflation: np.ndarray
) -> np.ndarray:
    """The prior's covariance, widened on each entry that the data contradicts until that no longer counts.

    `data` holds no prior, and `alone` is the estimate from it. Both are for white residuals; `inflation` is
    the factor by which each variance is larger than that.
    """
    variance = alone.std**2 + np.diag(covariance)
    covariance = covariance + np.diag(_added_variance(alone.values - mean, variance, inflation))
    # The data may contradict a combination, such as a product, and yet no parameter by itself. So each entry
    # is also tested with the other priors in place, by the jump in its mean that would fit best.
    information = inverse(covariance)
    gain = information @ inverse(information + data.information)
    precision = np.maximum(np.diag(gain @ data.information), np.finfo(float).eps * np.diag(information))
    jump = gain @ data.gradient(mean) / precision
    return covariance + np.diag(_added_variance(jump, 1 / precision, inflation))


def _added_variance(difference: np.ndarray, variance: np.ndarray, inflation: np.ndarray) -> np.ndarray:
    """The variance to add to each entry of the prior: none where the difference is within chance."""
    square = difference**2 / inflation
    return np.where(square > OVERRULING_SIGMAS**2 * variance, square, 0.0)


def declared_priors(model: Model) -> Marginals:
    """The deviation is 0 for a parameter that declares none."""
    parameters = model.parameters.values()
    return Marginals(
        np.array([one.start for one in parameters]), np.array([one.std or 0.0 for one in parameters])
    )


def overruled(model: Model, found: Marginals) -> np.ndarray:
    """Per parameter, whether it declares a prior that this estimate contradicts."""
    declared = declared_priors(model)
    beyond_chance = np.abs(found.values - declared.values) > OVERRULING_SIGMAS * np.hypot(
        declared.std, found.std
    )
    return (declared.std > 0) & beyond_chance


def least_std(
    model: Model, values: np.ndarray, alone: Marginals, converged: np.ndarray, prior_share: float | None
) -> np.ndarray:
    """The narrowest error bars that `values`, from the prior and the data together, may have.

    `prior_share` is the share of the samples that the prior was learned from; None where nothing tells.
    """
    prior_std = np.where(overruled(model, alone), 0.0, declared_priors(model).std)
    if prior_share == 0:
        # The prior has lost its correlations, so it must not help one parameter by way of another.
        together = prior_std * alone.std / np.hypot(prior_std, alone.std)
    else:
        # The two count for no more than the better one. And the prior's own samples say no more than they
        # did, although the effects that were uncertain then are now written into the model as exact.
        together = np.maximum(np.minimum(prior_std, alone.std), prior_std * np.sqrt(prior_share or 0.0))
    # A change that the data could not yet have noticed may have left the truth anywhere in its own interval.
    unnoticed = np.abs(values - alone.values) + _INTERVAL_SIGMAS * alone.std
    matters = converged & (unnoticed > NEGLIGIBLE_CHANGE * np.abs(values))
    return np.maximum(together, np.where(matters, unnoticed / _CREDIBLE_SIGMAS, 0.0))


def widened_to(covariance: np.ndarray, std: np.ndarray) -> np.ndarray:
    """With the same correlations, and deviations of at least `std`."""
    factors = np.maximum(std / np.sqrt(np.diag(covariance)), 1.0)
    return covariance * np.outer(factors, factors)

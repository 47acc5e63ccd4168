"""An earlier calibration as a prior, tested against a fit without it: see inference/declared_prior.py."""

from dataclasses import replace

import numpy as np

from ....model.robot.dynamics import PAYLOAD
from ....model.robot.spec import LINKS
from ...inference.declared_prior import Marginals, least_std, tested_covariance, widened_to
from ...inference.quadratic import Quadratic
from ...results import SETTLED, ParameterEstimate
from .fit import Fit
from .unknowns import HELD, Gaussian, Unknowns, inverted

_MAX_HELD_VARIANCE_SHARE = 2 * HELD
"""A payload with less than this share of its usual variance is held. The factor allows for rounding."""


def undeclared(prior: Gaussian, unknowns: Unknowns) -> Gaussian:
    """Returns the prior without the calibration: of each learned entry, it knows only the usual size."""
    model = unknowns.model
    covariance = inverted(prior.information)
    freed = unknowns.learned.copy()
    if "payload" in model.robot.learn:
        freed[unknowns.at[LINKS]] = False  # a payload is what has been added to the links as they were
        mass = unknowns.at["payload"].start
        variance_share = covariance[mass, mass] / unknowns.spread[mass] ** 2
        is_held = model.terms[PAYLOAD[0]].std is None and variance_share < _MAX_HELD_VARIANCE_SHARE
        freed[unknowns.at["payload"]] = not is_held
    covariance[freed, :] = 0
    covariance[:, freed] = 0
    usual_variance = np.where(freed, unknowns.spread**2, 0)
    return Gaussian(prior.mean, inverted(covariance + np.diag(usual_variance)))


def tested(prior: Gaussian, alone: Fit, undeclared_prior: Gaussian) -> Gaussian:
    """Returns the prior, widened where it is contradicted by `alone`, the fit around `undeclared_prior`."""
    data = Quadratic(
        alone.information - undeclared_prior.information,
        alone.information @ alone.theta - undeclared_prior.information @ undeclared_prior.mean,
    )
    variance = np.diag(alone.covariance)
    inflation = np.maximum(np.diag(alone.jackknife_covariance) / variance, 1)
    marginals = Marginals(alone.theta, np.sqrt(variance))
    covariance = tested_covariance(prior.mean, inverted(prior.information), data, marginals, inflation)
    return Gaussian(prior.mean, inverted(covariance))


def with_statuses_from_the_data(
    together: ParameterEstimate, alone: ParameterEstimate, unknowns: Unknowns, prior_share: float | None
) -> ParameterEstimate:
    """Returns the values from the prior and the data `together`, with the statuses of the data `alone`."""
    settled = np.isin(alone.status, list(SETTLED))
    marginals = Marginals(alone.values, alone.random_std)
    least = least_std(unknowns.model, together.values, marginals, settled, prior_share)
    covariance = widened_to(together.random_covariance, least)
    return replace(together, random_covariance=covariance, status=alone.status)

"""An earlier calibration as a prior, which is tested against a fit without it: see ../declared_prior.py."""

from dataclasses import replace

import numpy as np

from ....model.robot.dynamics import PAYLOAD
from ....model.robot.spec import LINKS
from ...results import CONVERGED, ParameterEstimate
from ..declared_prior import Marginals, least_std, tested_covariance, widened_to
from ..quadratic import Quadratic
from .fit import Fit
from .unknowns import HELD, Gaussian, Unknowns, inverted


def undeclared(prior: Gaussian, unknowns: Unknowns) -> Gaussian:
    """The prior with no more than its usual size known of each entry that the data should find by itself."""
    model, freed = unknowns.model, unknowns.learned.copy()
    covariance, payload = inverted(prior.information), unknowns.at["payload"]
    if "payload" in model.robot.learn:
        freed[unknowns.at[LINKS]] = False  # a payload is what has been added to the links as they were
        share = covariance[payload.start, payload.start] / unknowns.spread[payload.start] ** 2
        is_held = model.terms[PAYLOAD[0]].std is None and share < 2 * HELD
        freed[payload] = not is_held
    covariance[freed, :] = covariance[:, freed] = 0
    return Gaussian(prior.mean, inverted(covariance + np.diag(freed * unknowns.spread**2)))


def tested(prior: Gaussian, alone: Fit, its_prior: Gaussian) -> Gaussian:
    """The prior, less what the fit `alone` contradicts."""
    data = Quadratic(
        alone.information - its_prior.information,
        alone.information @ alone.theta - its_prior.information @ its_prior.mean,
    )
    variance = np.diag(alone.covariance)
    inflation = np.maximum(np.diag(alone.scatter) / variance, 1)
    marginals = Marginals(alone.theta, np.sqrt(variance))
    covariance = tested_covariance(prior.mean, inverted(prior.information), data, marginals, inflation)
    return Gaussian(prior.mean, inverted(covariance))


def vouched_for(
    together: ParameterEstimate, alone: ParameterEstimate, unknowns: Unknowns, prior_share: float | None
) -> ParameterEstimate:
    """The values from the prior and the data together, with the statuses of the data alone."""
    converged = np.array(alone.status) == CONVERGED
    least = least_std(
        unknowns.model, together.values, Marginals(alone.values, alone.std), converged, prior_share
    )
    return replace(together, covariance=widened_to(together.covariance, least), status=alone.status)

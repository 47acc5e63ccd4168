"""From a fit to the named parameters, with their error bars and statuses."""

from typing import NamedTuple

import numpy as np

from ....model.robot.dynamics import PAYLOAD
from ...inference.statuses import Evidence, classify, precise
from ...results import ParameterEstimate
from .changes import CHANGE_WINDOWS
from .fit import Fit
from .unknowns import HELD, Gaussian, Unknowns, inverted

MIN_EXCITED_INFORMATION = 16.0
"""Were the others known, an excited parameter would have a σ of at most a quarter of its usual size."""
MIN_PULL_SIGMAS = 3.0
"""A parameter is at its bound where the data pulls it outward by this many σ."""
MAX_PRIOR_SHARE = 0.5
"""Where the prior supplies more of a variance, the data cannot tell that parameter from the others."""
MIN_MASS_SIGMAS = 3.0
"""A payload has a centre only where its mass is this many σ from 0."""
_SMALLEST_EIGENVALUE_SHARE = 1e-12
"""Of the largest. Anything smaller is rounding."""
_MASS = -len(PAYLOAD)
_CENTRE = slice(_MASS + 1, None)
"""The places of the payload among the named parameters."""


class _Named(NamedTuple):
    """The named parameters as functions of θ. A payload's centre is its first moment over its mass."""

    values: np.ndarray
    slopes: np.ndarray
    """[parameter, entry of θ]."""
    added_variance: np.ndarray
    has_no_centre: np.ndarray
    """Per parameter, whether it is the centre of a payload with no known mass."""


def assessed(
    fit: Fit, bias: np.ndarray, prior: Gaussian, unknowns: Unknowns, young: bool, doubted: bool, misfit: bool
) -> ParameterEstimate:
    """Returns the named parameters, with their error bars and statuses.

    `bias` is the covariance of the unknowns' possible bias.

    Nothing converges while the fit is `young`, nor does the payload while it is `doubted`, which means that
    the latest efforts disagree with it.
    """
    parameters = unknowns.model.parameters
    low, high = np.reshape([parameter.range for parameter in parameters.values()], (-1, 2)).T
    entries = _entries(unknowns)
    named = _named(fit, prior, unknowns)
    covariance = named.slopes @ fit.covariance @ named.slopes.T + np.diag(named.added_variance)
    jackknife_variance = (named.slopes @ fit.jackknife_covariance * named.slopes).sum(axis=1)
    variance = np.maximum(np.diag(covariance), jackknife_variance)
    widening = np.sqrt(variance / np.diag(covariance))
    std = np.sqrt(variance)
    bias_covariance = named.slopes @ bias @ named.slopes.T
    least, greatest = np.reshape([unknowns.model.bounds(name) for name in parameters], (-1, 2)).T
    values = np.clip(named.values, least, greatest)

    own_information = np.diag(fit.information)[entries] * unknowns.spread[entries] ** 2
    from_the_prior = fit.covariance[entries] ** 2 @ (unknowns.learned / unknowns.spread**2)
    unexcited = named.has_no_centre | (own_information < MIN_EXCITED_INFORMATION)
    pulled_outward = fit.pull_past_bound[entries] / widening > MIN_PULL_SIGMAS
    clipped = np.abs(named.values - values) > std
    in_doubt = np.isin(list(parameters), PAYLOAD) & doubted
    evidence = Evidence(
        at_bound=(pulled_outward | clipped) & ~unexcited,
        unexcited=unexcited,
        confounded=from_the_prior / np.diag(fit.covariance)[entries] > MAX_PRIOR_SHARE,
        misfit=np.full(len(entries), misfit),
        unsettled=~precise(named.values, std, (high - low) / 2) | young | in_doubt,
        biased=~precise(named.values, np.sqrt(variance + np.diag(bias_covariance)), (high - low) / 2),
    )
    return ParameterEstimate(
        values,
        covariance * np.outer(widening, widening),
        classify(evidence, misfit_first=True),
        bias_covariance,
        windows=len(fit.leverage),
        memory=0.0,
        young=young,
        doubted=doubted,
    )


def _named(fit: Fit, prior: Gaussian, unknowns: Unknowns) -> _Named:
    model = unknowns.model
    entries = _entries(unknowns)
    values = fit.theta[entries]
    slopes = np.eye(len(unknowns.spread))[entries]
    added_variance = np.zeros(len(entries))
    has_no_centre = np.zeros(len(entries), bool)
    if PAYLOAD[0] in model.parameters:
        mass = values[_MASS]
        k = entries[_MASS]
        added_variance[_MASS] = _variance_of_a_held_mass(fit, prior, unknowns)
        mass_std = np.sqrt(max(fit.covariance[k, k], fit.jackknife_covariance[k, k]))
        if abs(mass) > MIN_MASS_SIGMAS * mass_std:
            values[_CENTRE] /= mass
            slopes[_CENTRE] = (slopes[_CENTRE] - np.outer(values[_CENTRE], slopes[_MASS])) / mass
        else:
            values[_CENTRE] = [model.terms[name].start for name in PAYLOAD[1:]]
            slopes[_CENTRE] = 0
            added_variance[_CENTRE] = model.sizes.payload_length**2
            has_no_centre[_CENTRE] = True
    return _Named(values, slopes, added_variance, has_no_centre)


def identifiable_basis(unknowns: Unknowns) -> np.ndarray:
    """Returns a basis of the combinations of the links' numbers that show in the efforts, in usual sizes."""
    links = unknowns.at["links"]
    if "links" not in unknowns.model.robot.learn:
        return np.zeros((0, 0))
    Y = (unknowns.scattered() * unknowns.spread)[..., links].reshape(-1, links.stop)
    sizes, directions = np.linalg.eigh(Y.T @ Y)
    return directions[:, sizes > _SMALLEST_EIGENVALUE_SHARE * sizes[-1]]


def link_information(fit: Fit, unknowns: Unknowns, basis: np.ndarray) -> np.ndarray:
    """Returns the eigenvalues of the data's information on the links, within `basis`, the least first.

    They are relative to the prior's information, and take the joint terms as known.
    """
    links = unknowns.at["links"]
    if not basis.size:
        return np.zeros(0)
    scaled = basis * unknowns.spread[links, None]
    return np.linalg.eigvalsh(scaled.T @ fit.information[links, links] @ scaled) - 1


def _variance_of_a_held_mass(fit: Fit, prior: Gaussian, unknowns: Unknowns) -> float:
    """Returns the variance to add to the payload's mass, which is 0 unless the prior holds that fixed.

    A mass that is held is known only as well as a change of it would show in the latest windows.
    """
    payload = unknowns.at["payload"]
    mass = payload.start
    is_held = prior.information[mass, mass] * unknowns.spread[mass] ** 2 * HELD >= 1 / 2
    if not is_held:
        return 0.0
    from_the_data = (fit.information - prior.information)[payload, payload]
    from_the_latest = from_the_data * CHANGE_WINDOWS / max(fit.windows, CHANGE_WINDOWS)
    usual_information = np.diag(unknowns.spread[payload] ** -2)
    return float(inverted(from_the_latest + usual_information)[0, 0])


def _entries(unknowns: Unknowns) -> np.ndarray:
    """Returns the place in θ of each named parameter, or of the first moment that gives it."""
    places = np.arange(len(unknowns.free))
    payload = places[unknowns.at["payload"]][: len(PAYLOAD)]
    if "friction" not in unknowns.model.robot.learn:
        return payload
    return np.append(places[unknowns.at["friction"]], payload)

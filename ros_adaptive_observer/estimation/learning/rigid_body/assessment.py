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
MIN_PUSH_SIGMAS = 3.0
"""A parameter is at its bound where the data pushes it outward by this many σ."""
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
    fit: Fit, prior: Gaussian, unknowns: Unknowns, young: bool, doubted: bool, misfit: bool
) -> ParameterEstimate:
    """The payload is `doubted` while the latest efforts disagree with it."""
    parameters = unknowns.model.parameters
    low, high = np.reshape([parameter.range for parameter in parameters.values()], (-1, 2)).T
    entries = _entries(unknowns)
    named = _named(fit, prior, unknowns)
    covariance = named.slopes @ fit.covariance @ named.slopes.T + np.diag(named.added_variance)
    variance = np.maximum(np.diag(covariance), (named.slopes @ fit.scatter * named.slopes).sum(1))
    widening = np.sqrt(variance / np.diag(covariance))
    std = np.sqrt(variance)
    values = np.clip(named.values, low, high)

    own_information = np.diag(fit.information)[entries] * unknowns.spread[entries] ** 2
    from_the_prior = fit.covariance[entries] ** 2 @ (unknowns.learned / unknowns.spread**2)
    unexcited = named.has_no_centre | (own_information < MIN_EXCITED_INFORMATION)
    pushed = (fit.push[entries] / widening > MIN_PUSH_SIGMAS) | (np.abs(named.values - values) > std)
    in_doubt = np.isin(list(parameters), PAYLOAD) & doubted
    evidence = Evidence(
        at_bound=pushed & ~unexcited,
        unexcited=unexcited,
        confounded=from_the_prior / np.diag(fit.covariance)[entries] > MAX_PRIOR_SHARE,
        misfit=np.full(len(entries), misfit),
        unsettled=~precise(named.values, std, (high - low) / 2) | young | in_doubt,
    )
    return ParameterEstimate(
        values,
        covariance * np.outer(widening, widening),
        classify(evidence, misfit_first=True),
        windows=len(fit.leverage),
        memory=0.0,
        young=young,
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
        added_variance[_MASS] = _unnoticed(fit, prior, unknowns)
        if abs(mass) > MIN_MASS_SIGMAS * np.sqrt(max(fit.covariance[k, k], fit.scatter[k, k])):
            values[_CENTRE] /= mass
            slopes[_CENTRE] = (slopes[_CENTRE] - np.outer(values[_CENTRE], slopes[_MASS])) / mass
        else:
            values[_CENTRE] = [model.terms[name].start for name in PAYLOAD[1:]]
            slopes[_CENTRE] = 0
            added_variance[_CENTRE] = model.sizes.payload_length**2
            has_no_centre[_CENTRE] = True
    return _Named(values, slopes, added_variance, has_no_centre)


def visible(unknowns: Unknowns) -> np.ndarray:
    """A basis of the combinations of the links' numbers that can show in the efforts, in usual sizes."""
    links = unknowns.at["links"]
    if "links" not in unknowns.model.robot.learn:
        return np.zeros((0, 0))
    Y = (unknowns.scattered() * unknowns.spread)[..., links].reshape(-1, links.stop)
    sizes, directions = np.linalg.eigh(Y.T @ Y)
    return directions[:, sizes > _SMALLEST_EIGENVALUE_SHARE * sizes[-1]]


def link_information(fit: Fit, unknowns: Unknowns, basis: np.ndarray) -> np.ndarray:
    """On each of those combinations, given the joint terms, over that of the prior; the least first."""
    links = unknowns.at["links"]
    if not basis.size:
        return np.zeros(0)
    scaled = basis * unknowns.spread[links, None]
    return np.linalg.eigvalsh(scaled.T @ fit.information[links, links] @ scaled) - 1


def _unnoticed(fit: Fit, prior: Gaussian, unknowns: Unknowns) -> float:
    """A payload that is held at its first value is known only as well as a change of it would show."""
    own, k = unknowns.at["payload"], unknowns.at["payload"].start
    if prior.information[k, k] * unknowns.spread[k] ** 2 * HELD < 1 / 2:
        return 0.0
    told = (fit.information - prior.information)[own, own] * CHANGE_WINDOWS / max(fit.windows, CHANGE_WINDOWS)
    return float(inverted(told + np.diag(unknowns.spread[own] ** -2))[0, 0])


def _entries(unknowns: Unknowns) -> np.ndarray:
    """The place in θ of each named parameter, or of the first moment that gives it."""
    every, learn = np.arange(len(unknowns.free)), unknowns.model.robot.learn
    friction = every[unknowns.at["friction"]][: None if "friction" in learn else 0]
    return np.append(friction, every[unknowns.at["payload"]][: len(PAYLOAD)])

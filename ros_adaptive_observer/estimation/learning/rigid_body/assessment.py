"""From a fit to the named parameters, with their error bars and statuses."""

import numpy as np

from ....model.robot.dynamics import PAYLOAD
from ...results import AT_BOUND, CONFOUNDED, CONVERGED, LEARNING, MISFIT, UNEXCITED, ParameterEstimate
from ...standards import MANY, MARKED, NOTABLE, ROUNDING
from ..statuses import precise
from .fit import Fit
from .unknowns import HELD, Gaussian, Unknowns, inverted


def assessed(
    fit: Fit, prior: Gaussian, unknowns: Unknowns, young: bool, doubted: bool, misfit: bool
) -> ParameterEstimate:
    """The payload is `doubted` while the latest efforts disagree with it."""
    model, spread = unknowns.model, unknowns.spread
    low, high = np.reshape([parameter.range for parameter in model.parameters.values()], (-1, 2)).T
    payload, entries = np.isin(list(model.parameters), PAYLOAD), _entries(unknowns)
    values, slopes = fit.theta[entries], np.eye(len(spread))[entries]
    # Where the prior supplies most of a variance, the data cannot tell that entry from the others.
    own = np.diag(fit.information)[entries] * spread[entries] ** 2
    borrowed = (fit.covariance[entries] ** 2 / spread**2).sum(1) / np.diag(fit.covariance)[entries]
    placeless, further = np.zeros(len(entries), bool), np.zeros(len(entries))
    if payload.any():
        mass, k = values[-4], entries[-4]
        further[-4] = _unnoticed(fit, prior, unknowns)
        if abs(mass) > NOTABLE * np.sqrt(max(fit.covariance[k, k], fit.scatter[k, k])):
            values[-3:] /= mass
            slopes[-3:] = (slopes[-3:] - np.outer(values[-3:], slopes[-4])) / mass
        else:
            values[-3:], slopes[-3:], placeless[-3:] = (
                [model.terms[name].start for name in PAYLOAD[1:]],
                0,
                True,
            )
    covariance = slopes @ fit.covariance @ slopes.T + np.diag(
        further + placeless * model.sizes.payload_length**2
    )
    variance = np.maximum(np.diag(covariance), (slopes @ fit.scatter * slopes).sum(1))
    wider, std = np.sqrt(variance / np.diag(covariance)), np.sqrt(variance)
    reasons = {
        MISFIT: np.full(len(entries), misfit),
        UNEXCITED: placeless | (own < MARKED**2),
        AT_BOUND: (fit.push[entries] / wider > NOTABLE) | (np.abs(values - np.clip(values, low, high)) > std),
        CONFOUNDED: borrowed > 1 / 2,
        LEARNING: ~precise(values, std, (high - low) / 2) | young | (payload & doubted),
        CONVERGED: np.ones(len(entries), bool),
    }
    return ParameterEstimate(
        np.clip(values, low, high),
        covariance * np.outer(wider, wider),
        tuple(list(reasons)[k] for k in np.argmax(list(reasons.values()), axis=0)),
        windows=len(fit.leverage),
        memory=0.0,
        young=young,
    )


def visible(unknowns: Unknowns) -> np.ndarray:
    """A basis of the combinations of the links' numbers that can show in the efforts, in usual sizes."""
    links = unknowns.at["links"]
    if not links.stop:
        return np.zeros((0, 0))
    Y = (unknowns.scattered() * unknowns.spread)[..., links].reshape(-1, links.stop)
    sizes, directions = np.linalg.eigh(Y.T @ Y)
    return directions[:, sizes > ROUNDING * sizes[-1]]


def link_information(fit: Fit, unknowns: Unknowns, basis: np.ndarray) -> np.ndarray:
    """On each of those combinations, given the joint terms, over that of the prior; the least first."""
    links = unknowns.at["links"]
    scaled = basis * unknowns.spread[links, None]
    return np.linalg.eigvalsh(scaled.T @ fit.information[links, links] @ scaled) - 1


def _unnoticed(fit: Fit, prior: Gaussian, unknowns: Unknowns) -> float:
    """A payload that is held at its first value is known only as well as a change of it would show."""
    own, k = unknowns.at["payload"], unknowns.at["payload"].start
    if prior.information[k, k] * unknowns.spread[k] ** 2 * HELD < 1 / 2:
        return 0.0
    told = (fit.information - prior.information)[own, own] * MANY / max(fit.windows, MANY)
    return float(inverted(told + np.diag(unknowns.spread[own] ** -2))[0, 0])


def _entries(unknowns: Unknowns) -> np.ndarray:
    """The place in θ of each named parameter, or of the first moment that gives it."""
    every, learn = np.arange(len(unknowns.free)), unknowns.model.robot.learn
    friction = every[unknowns.at["friction"]][: None if "friction" in learn else 0]
    return np.append(friction, every[unknowns.at["payload"]][: len(PAYLOAD)])

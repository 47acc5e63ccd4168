"""Tells a changed arm from a touched one: a change explains the latest motion, and a contact does not.

A change is a jump in θ of a known kind: a new payload, or more or less friction. Each kind is tried by
fitting the latest windows with a prior that is widened in the directions of that jump.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....model.robot.dynamics import TERMS
from ....model.robot.sizes import body_spread
from ...inference.significance import chance_limit
from ...results import HALF_EXPLAINED
from ...work import Work
from .contact import Expectation
from .fit import solved, weighted
from .regression import DIRECTION, Windows, augmented
from .unknowns import Gaussian, Unknowns, inverted

CHANGE_WINDOWS = 40
"""A change is looked for in this many of the latest windows of motion, which are usually 2 s."""
CHANGE_PARTS = 4
"""A change must show in each of this many equal parts of them. It must divide `CHANGE_WINDOWS`."""
MAX_RESIDUAL_VARIANCE_RATIO = 4
"""A change explains the windows only if it leaves less than this many times the usual variance."""
MAX_JUMP_STD_SHARE = 0.1
"""The windows must fix the size of a jump to within this share of its usual size."""
JUMP_SIGMAS = 5.0
"""A jump that causes no contact counts only beyond this many σ, since it is looked for at every event."""
MIN_WINDOWS_EACH_WAY = 4
"""A jump in a joint's friction is tried only if it has moved in each direction in this many windows."""


class _Jump(NamedTuple):
    """A kind of jump in θ."""

    directions: np.ndarray
    """A column of the usual size for each way in which θ may jump, with the shape (unknowns, ways)."""
    leading: int
    """The jump is known by this many of the first ways: a payload's mass, or the Coulomb frictions."""
    slack: np.ndarray
    """The σ by which each entry of θ may give along with it."""


class _Trial(NamedTuple):
    """A fit to the latest windows."""

    prior: Gaussian
    posterior: Gaussian
    cost: float
    """The χ² of the residuals and of the move from the prior."""


class _Evidence:
    """The latest windows, weighed by the noise that was expected of them."""

    def __init__(self, recent: Windows, before: Expectation, unknowns: Unknowns) -> None:
        self._recent = recent
        self._before = before
        self._unknowns = unknowns
        self._equations = recent.usable / before.sigma_factor(recent)[..., None]
        self._products = weighted(self._equations, before.noise.weights)
        # A payload beyond its range is a payload all the same. The fit will then say that it is on its bound.
        self._low = unknowns.low.copy()
        self._high = unknowns.high.copy()
        self._low[unknowns.at["payload"]] = -np.inf
        self._high[unknowns.at["payload"]] = np.inf

    def fitted(self, prior: Gaussian) -> _Trial:
        posterior = solved(self._products, prior, self._low, self._high)
        to_residual = augmented(posterior.mean)
        move = posterior.mean - prior.mean
        cost = to_residual @ self._products @ to_residual + move @ prior.information @ move
        return _Trial(prior, posterior, float(cost))

    def is_explained_by(self, jump: _Jump, trial: _Trial, unchanged: _Trial) -> bool:
        """Tells whether the fit with a jump is good, and far better than the fit without one."""
        noise = self._before.noise
        left = self._cost_by_part(trial.posterior.mean)
        # A change holds throughout, where a push comes and goes.
        lasts = (left < HALF_EXPLAINED * self._cost_by_part(self._before.belief.mean)).all()
        explains_most = trial.cost < HALF_EXPLAINED * unchanged.cost
        fits_well = (
            left.sum() * noise.autocorrelation < MAX_RESIDUAL_VARIANCE_RATIO * self._recent.informative.sum()
        )
        significant = unchanged.cost - trial.cost > chance_limit(jump.directions.shape[1])
        return bool(lasts and explains_most and fits_well and significant)

    def theta_after(self, jump: _Jump, trial: _Trial) -> np.ndarray | None:
        """Returns θ after the jump, or None unless the windows fix its size and show that it is real."""
        prior = trial.prior
        posterior = trial.posterior
        # This maps a move of θ to the jump's size in each of its ways, in which the prior has a σ of 1.
        to_size = jump.directions.T @ prior.information
        size = to_size @ (posterior.mean - prior.mean)
        covariance_removed = inverted(prior.information) - inverted(posterior.information)
        variance = 1 - (to_size @ covariance_removed * to_size).sum(axis=1)
        std = np.sqrt(np.maximum(variance, 0))[: jump.leading]
        # One pose, or one joint's motion, leaves a jump open, and it would then explain a push too.
        determined = (std < MAX_JUMP_STD_SHARE).all()
        if not determined or self._shows_contact(posterior.mean):
            return None
        # A rough model's error passes for some jump or other, but not for one in the leading ways.
        significant = (np.abs(size[: jump.leading]) > JUMP_SIGMAS * std).any()
        if not (significant or self._shows_contact(self._before.belief.mean)):
            return None
        theta = np.clip(prior.mean + jump.directions @ size, self._unknowns.low, self._unknowns.high)
        first_way = jump.directions[:, 0] != 0
        if (theta == prior.mean)[first_way].all():  # it was on its bound, and is still past it
            return None
        return theta

    def _cost_by_part(self, theta: np.ndarray) -> np.ndarray:
        by_window = np.square(self._equations @ augmented(theta)) @ self._before.noise.weights
        return by_window.reshape(CHANGE_PARTS, -1).sum(axis=1)

    def _shows_contact(self, theta: np.ndarray) -> bool:
        external = self._recent.residuals(theta)
        return bool(self._before.test_ratio(self._recent, external).max() > 1)


def changed(recent: Windows, before: Expectation, unknowns: Unknowns) -> Work[Gaussian | None]:
    """Returns the prior for the changed arm if the `CHANGE_WINDOWS` in `recent` show one, and else None."""
    evidence = _Evidence(recent, before, unknowns)
    unchanged = evidence.fitted(before.belief)
    if unchanged.cost <= chance_limit(1):
        return None
    for jump in _jumps(recent, before.belief.mean, unknowns):
        yield None
        prior = before.belief.widened(jump.directions @ jump.directions.T + np.diag(jump.slack**2))
        yield None
        trial = evidence.fitted(prior)
        if not evidence.is_explained_by(jump, trial, unchanged):
            continue
        yield None
        theta = evidence.theta_after(jump, trial)
        if theta is not None:
            return Gaussian(theta, prior.information)
    return None


def _jumps(recent: Windows, theta: np.ndarray, unknowns: Unknowns) -> Iterator[_Jump]:
    """Yields the kinds of jump that are learned, and that these windows could show."""
    model = unknowns.model
    onto_theta = unknowns.new_payload()
    if onto_theta.any():
        usual_payload = body_spread(model.sizes.payload_mass, model.sizes.payload_length)
        yield _Jump(onto_theta * usual_payload, leading=1, slack=unknowns.slack * theta)

    # On a joint that moves one way only, more friction is the same as a steady push.
    direction = recent.columns[..., DIRECTION]
    forward = (recent.informative & (direction > 0)).sum(axis=0)
    backward = (recent.informative & (direction < 0)).sum(axis=0)
    joints = np.flatnonzero(np.minimum(forward, backward) >= MIN_WINDOWS_EACH_WAY)
    if "friction" in model.robot.learn and len(joints):
        firsts = unknowns.at["friction"].start + len(TERMS) * joints
        entries = np.concatenate([firsts + TERMS.index(term) for term in ("coulomb", "viscous")])
        yield _Jump(np.diag(unknowns.spread)[:, entries], leading=len(joints), slack=np.zeros(len(theta)))

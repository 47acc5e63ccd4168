"""Each drive's gain, from recordings with and without a known weight.

    reported effort = (𝒴·(π + δ) + 𝒴_payload·p) / gain + friction

Unloaded efforts fix only the ratio of the links to the gains. The weight's mass is known, so it fixes their
scale. Its centre and inertia are fitted, and each recording has its own friction, which grows with the load.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.robot.inertia import SIZE
from ...model.robot.sizes import body_spread
from ...model.robot.spec import RobotModel
from ..floats import TINY
from ..inference.quadratic import solve
from ..learning.rigid_body.unknowns import inverted
from .conventions.trials import MIN_NOISE_SHARE
from .dynamics import Dynamics, Motion
from .excerpt import Excerpt

GAIN_PRIOR_STD = 1.0
"""Of a gain's logarithm."""
LINK_PRIOR_RATIO = 3.0
"""The links' prior is this many usual sizes wide, so that the URDF's masses do not decide a gain."""
MAX_SHOWN_STD = 0.05
"""The weight shows a gain where its σ is under this share."""
ITERATIONS = 30
MAX_LOG_STEP = 0.3


class Weighing(NamedTuple):
    excerpt: Excerpt
    mass: float
    """That of the weight on the tip, in kilograms, or 0."""


class Gains(NamedTuple):
    """Arrays have an entry per joint."""

    factors: np.ndarray
    """By which to multiply each effort. It is 1 where that is not shown."""
    relative_std: np.ndarray

    @property
    def shown(self) -> np.ndarray:
        return self.relative_std < MAX_SHOWN_STD


class _Equations(NamedTuple):
    """effort = (known + bodies·θ)/gain + terms·θ, for each window and joint. θ's prior has a σ of 1."""

    effort: np.ndarray
    known: np.ndarray
    bodies: np.ndarray
    terms: np.ndarray
    weight: np.ndarray
    """The share of an independent value that each is worth, or 0 where it is not usable."""


def drive_gains(model: RobotModel, weighings: Sequence[Weighing]) -> Gains:
    """Fits the gains' logarithms and all else by Gauss-Newton steps."""
    effort, known, bodies, terms, weight = _equations(model, weighings)
    n = len(model.joints)
    counts = np.maximum(weight.sum(axis=0), TINY)
    mean_squares = (weight * effort**2).sum(axis=0) / counts + TINY
    variances = mean_squares
    body_count = bodies.shape[2]
    theta = np.zeros(n + body_count + terms.shape[2])
    for _ in range(ITERATIONS):
        log_gains, of_bodies, of_terms = np.split(theta, [n, n + body_count])
        per_gain = np.exp(-GAIN_PRIOR_STD * log_gains)
        load = (known + bodies @ of_bodies) * per_gain
        residuals = effort - load - terms @ of_terms
        by_gain = -GAIN_PRIOR_STD * load[..., None] * np.eye(n)
        roots = np.sqrt(weight / variances)
        slopes = (np.dstack([by_gain, bodies * per_gain[:, None], terms]) * roots[..., None]).reshape(
            -1, len(theta)
        )
        information = slopes.T @ slopes + np.eye(len(theta))
        step = solve(information, slopes.T @ (residuals * roots).ravel() - theta)
        theta = theta + step * min(1.0, MAX_LOG_STEP / max(np.abs(step[:n]).max(), TINY))
        variances = (weight * residuals**2).sum(axis=0) / counts + MIN_NOISE_SHARE**2 * mean_squares
    relative_std = GAIN_PRIOR_STD * np.sqrt(np.diag(inverted(information))[:n])
    factors = np.where(relative_std < MAX_SHOWN_STD, np.exp(GAIN_PRIOR_STD * theta[:n]), 1.0)
    return Gains(factors, relative_std)


def _equations(model: RobotModel, weighings: Sequence[Weighing]) -> _Equations:
    dynamics = Dynamics(model)
    parts = [_of_one(model, dynamics, weighings, k) for k in range(len(weighings))]
    joined = _Equations(*map(np.concatenate, zip(*parts, strict=True)))
    # Each of a joint's terms may be as large as its whole effort.
    effort_sizes = np.abs(joined.effort).max(axis=0)
    terms = joined.terms * effort_sizes[:, None] / (np.abs(joined.terms).max(axis=0) + TINY)
    n = len(model.joints)
    by_joint = terms[:, :, None, :] * np.eye(n)[:, :, None]
    return joined._replace(terms=by_joint.reshape(len(terms), n, -1))


def _of_one(model: RobotModel, dynamics: Dynamics, weighings: Sequence[Weighing], place: int) -> _Equations:
    """Returns the equations of one weighing. Its `terms` have only each joint's own columns."""
    excerpt, mass = weighings[place]
    sizes = model.sizes
    without_gravity = np.isin(model.joints, model.robot.without_gravity)
    gravity = np.array(model.robot.gravity, float)
    motion = Motion(excerpt.position, excerpt.speed, excerpt.acceleration, gravity, without_gravity)
    Y = excerpt.smoothed(dynamics.regressors(motion))
    usual = np.concatenate(list(map(body_spread, sizes.body_masses, sizes.body_lengths)))
    links = Y[..., :-SIZE] * LINK_PRIOR_RATIO * usual
    shape = Y[..., 1 - SIZE :] * body_spread(mass, sizes.payload_length)[1:]
    friction = excerpt.smoothed(np.dstack([excerpt.speed, np.sign(excerpt.speed)]))
    shared = excerpt.smoothed(np.dstack([excerpt.acceleration, np.ones_like(excerpt.speed)]))
    is_own = [k == place for k in range(len(weighings))]
    return _Equations(
        effort=excerpt.efforts(np.zeros(len(model.joints))),
        known=excerpt.smoothed(dynamics.efforts(motion)) + mass * Y[..., -SIZE],
        bodies=np.dstack([links, *(shape * own for own in is_own)]),
        terms=np.dstack([shared, *(friction * own for own in is_own)]),
        weight=excerpt.weight * excerpt.usable,
    )

"""Tells a changed arm from a touched one: a change explains the latest motion, and a contact does not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....model.robot.dynamics import TERMS
from ....model.robot.sizes import body_spread
from ...results import HALF_EXPLAINED
from ...standards import CLEARLY, FEW, MARKED, WILD
from ...work import Work
from ..uncertainty import chance_limit
from .contact import Expectation
from .fit import solved, weighted
from .regression import DIRECTION, Windows
from .unknowns import Gaussian, Unknowns, inverted


class _Jump(NamedTuple):
    directions: np.ndarray
    """A column for each way in which θ may jump, of its usual size."""
    leading: int
    """The first so many are what it is known by: a payload's mass, or the Coulomb frictions."""
    slack: np.ndarray
    """By how much each entry may give along with it."""


def changed(recent: Windows, before: Expectation, unknowns: Unknowns) -> Work[Gaussian | None]:
    """The prior for the changed arm, where the `recent` windows show one."""
    noise, count = before.noise, recent.moving.sum()
    rows = recent.usable / before.growth(recent)[..., None]
    sums = weighted(rows, noise.weights)

    # A payload beyond its range is a payload all the same, and the fit will then say that it is on its bound.
    low, high = unknowns.low.copy(), unknowns.high.copy()
    low[unknowns.at["payload"]], high[unknowns.at["payload"]] = -np.inf, np.inf

    def by_quarter(theta: np.ndarray) -> np.ndarray:
        return (np.square(rows @ np.append(-theta, 1)) @ noise.weights).reshape(MARKED, -1).sum(1)

    def tried(prior: Gaussian) -> tuple[Gaussian, float]:
        best = solved(sums, prior, low, high)
        less, move = np.append(-best.mean, 1), best.mean - prior.mean
        return best, float(less @ sums @ less + move @ prior.information @ move)

    def touched(theta: np.ndarray) -> bool:
        return bool(before.strain(recent, recent.residuals(theta)).max() > 1)

    _, steady = tried(before.belief)
    for jump in _jumps(recent, before.belief.mean, unknowns) if steady > chance_limit(1) else ():
        yield None
        prior = before.belief.widened(jump.directions @ jump.directions.T + np.diag(jump.slack**2))
        yield None
        after, cost = tried(prior)
        # A change holds throughout, where a push comes and goes.
        left = by_quarter(after.mean)
        lasts = (left < HALF_EXPLAINED * by_quarter(before.belief.mean)).all()
        explains = lasts and cost < HALF_EXPLAINED * steady and left.sum() * noise.colour < MARKED * count
        if not (explains and steady - cost > chance_limit(jump.directions.shape[1])):
            continue
        yield None
        onto = jump.directions.T @ prior.information
        size, unknown = (
            onto @ (after.mean - prior.mean),
            onto @ (inverted(prior.information) - inverted(after.information)),
        )
        std = np.sqrt(np.maximum(1 - (unknown * onto).sum(1), 0))[: jump.leading]
        # One pose, or one joint's motion, leaves a jump open, and it would then explain a push too. And a
        # rough model's error passes for some jump or other, but not for one of the leading kind.
        found = (std < 1 / CLEARLY).all() and not touched(after.mean)
        if found and ((np.abs(size[: jump.leading]) > WILD * std).any() or touched(before.belief.mean)):
            moved = np.clip(prior.mean + jump.directions @ size, unknowns.low, unknowns.high)
            if (moved != prior.mean)[jump.directions[:, 0] != 0].any():  # else it is still past its bound
                return Gaussian(moved, prior.information)
    return None


def _jumps(recent: Windows, theta: np.ndarray, unknowns: Unknowns) -> Iterator[_Jump]:
    model, sizes = unknowns.model, unknowns.model.sizes
    if (onto := unknowns.new_payload()).any():
        yield _Jump(onto * body_spread(sizes.payload_mass, sizes.payload_length), 1, unknowns.slack * theta)
    # On a joint that moves one way only, more friction is the same as a steady push.
    directions = recent.columns[..., DIRECTION] * recent.moving
    both = np.minimum((directions > 0).sum(0), (directions < 0).sum(0)) >= FEW / 2
    if "friction" in model.robot.learn and both.any():
        firsts = unknowns.at["friction"].start + len(TERMS) * np.flatnonzero(both)
        entries = np.concatenate([firsts + TERMS.index(term) for term in ("coulomb", "viscous")])
        yield _Jump(np.diag(unknowns.spread)[:, entries], len(firsts), np.zeros(len(theta)))

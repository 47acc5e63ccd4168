"""A change, a disturbance and a drift are one question: do two stretches of data agree on θ?

A stretch's score is the fall in cost that a θ of its own would bring. It is χ² with p degrees of freedom
where nothing has changed and the model is right. No model is, so a score is judged beside the others.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ...data.windows import Window
from ...standards import CLEARLY, HISTORY, NEAR, WILD
from ...work import Work
from .. import statuses
from ..quadratic import firm, inverse
from ..uncertainty import chance_limit
from . import ladder
from .fit import Fit, start_at
from .objective import Sums
from .prior import Prior
from .solution import Solution
from .uncertainty import roughness


class Finding(Enum):
    CHANGE = auto()
    """A θ explains the windows, and it differs from the stack's by more than both error bars."""
    NEW_GROUND = auto()
    """A θ within the error bars explains them."""
    PASSED = auto()
    """The stack's own θ explains all but the first, which was a disturbance."""
    UNDECIDED = auto()
    """Likewise, but they say too little to tell."""
    DISTURBANCE = auto()
    """No θ explains them."""


def enough(fit: Fit) -> bool:
    """Whether there are as many seconds of data as it takes to judge by."""
    least = (HISTORY - NEAR) * fit.problem.replayer.model.default_window
    return fit.problem.seconds >= least or bool(fit.problem.prior.folded.information.any())


def established(fit: Fit) -> bool:
    return enough(fit) and fit.problem.has_moved


def scores(
    informations: np.ndarray, gradients: np.ndarray, rests: np.ndarray, pulls: np.ndarray
) -> np.ndarray:
    """The score of each stretch against its rest, from the information and the gradient of both."""
    gradients = gradients[..., None] - informations @ np.linalg.solve(firm(rests), pulls[..., None])
    alone = np.linalg.solve(firm(informations + np.eye(informations.shape[-1])), gradients)
    together = np.linalg.solve(firm(informations + rests), gradients)
    return np.maximum((gradients * (alone - together)).sum(axis=(-1, -2)), 0)


def surprising(fit: Fit, new: Sums) -> bool:
    """Whether one further window disagrees with the stack: wildly more than roughness has made any do."""
    if not new.sound.all():
        return True
    H, g = fit.total.information, fit.total.gradient(fit.z)
    score = scores(new.information[0] / fit.scale, new.gradient[0] / fit.scale, H, g)
    if score < chance_limit(len(g)):
        return False
    Hs, gs = fit.sums.information / fit.scale, fit.sums.gradient / fit.scale
    rows, length = np.maximum(fit.sums.count.sum(axis=1), 1), new.count.sum()
    shares = np.minimum(length / rows, 1)
    usual = scores(Hs, gs, H - Hs + np.eye(len(g)), g - gs) * shares
    covariance = inverse(H)
    leverage = (covariance * Hs).sum(axis=(1, 2)) * length / rows
    novelty = max((covariance * new.information[0]).sum() / fit.scale / max(leverage.max(), 1e-300), 1)
    return bool(score > novelty * max(chance_limit(len(g)), WILD**2 * usual.max()))


def investigate(stack: Solution, held: Sequence[Window]) -> Work[tuple[Finding, Fit]]:
    """Fits one θ to the held windows but the first, in which a change would lie. Returns that fit too."""
    old = stack.fit
    problem = replace(old.problem, windows=tuple(held[1:]), prior=Prior.around(old.estimate), links=())
    shorter = [memory for memory in ladder.rungs(problem) if memory < old.memory]
    fits = yield from ladder.climb(problem, [*shorter, old.memory], old.estimate, old.R)
    if not fits or fits[-1].memory != old.memory or not problem.has_moved:
        return Finding.DISTURBANCE, old
    own, before = fits[-1], (yield from start_at(problem, old.estimate, old.R, old.memory))
    if (CLEARLY * old.R < own.R).any():
        return Finding.DISTURBANCE, own
    # What roughness adds to a variance lies in no known direction.
    white, rough = (
        inverse(own.total.information),
        np.maximum((yield from roughness(own)).factors, stack.roughness.factors),
    )
    new, known, apart = rough * np.diag(white), np.diag(stack.covariance), own.estimate - old.estimate
    covariance = white + inverse(old.total.information)
    np.fill_diagonal(covariance, new + known)
    if apart @ inverse(covariance) @ apart > chance_limit(len(apart)):
        return Finding.CHANGE, own
    if not (CLEARLY * own.R > before.R).all():
        return Finding.NEW_GROUND, own
    vague = (new > statuses.TUNING.of_half_range**2) & (new > WILD**2 * known)
    return Finding.UNDECIDED if vague.any() else Finding.PASSED, own


def drift(fit: Fit) -> tuple[int, np.ndarray] | None:
    """Where θ has been moving steadily since some window: the first window to keep, and the move so far.

    Such a ramp must explain most of all that is systematic in the residuals.
    """
    windows, model, eye = fit.problem.windows, fit.problem.replayer.model, np.eye(len(fit.z))
    H, g = fit.total.information, fit.total.gradient(fit.z)
    Hs, gs = fit.sums.information / fit.scale, fit.sums.gradient / fit.scale
    firsts = np.array([window.first for window in windows])
    middles, end = firsts + np.array([len(window) / 2 for window in windows]), firsts[-1] + len(windows[-1])
    begins = firsts[end - firsts >= (HISTORY + 1) * model.default_window * model.sample_rate]
    if not len(begins) or len(windows) <= HISTORY:
        return None
    ramps = np.maximum(middles - begins[:, None], 0) / (end - begins)[:, None]
    cross, pulls = np.tensordot(ramps, Hs, 1), ramps @ gs
    through = np.linalg.solve(firm(H), cross)
    curvatures = np.tensordot(ramps**2, Hs, 1) - cross @ through + eye
    pulls = pulls - g @ through
    moves = np.linalg.solve(curvatures + 1e-12 * eye * H, pulls[..., None])[..., 0]
    best = int((gains := (moves * pulls).sum(axis=1)).argmax())
    offsets = np.linalg.solve(firm(H), g) - through[best] @ moves[best] + ramps[best][:, None] * moves[best]
    left = gs - (Hs @ offsets[..., None])[..., 0]
    between = (left * np.linalg.solve(firm(Hs + eye), left[..., None])[..., 0]).sum()
    systematic = fit.sums.lagged[:, :, 0].sum() / fit.scale / 3 - gains[best]
    if gains[best] < chance_limit(len(g)) + CLEARLY * max(between, systematic):
        return None
    return min(int(np.searchsorted(middles, (begins[best] + end) / 2)), len(windows) - 2), moves[best]

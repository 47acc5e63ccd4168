"""Whether new windows agree with the stack on θ, and if not, whether the plant has changed.

A stretch's *score* is the fall in cost that a θ of its own would bring. It is χ², with a degree of freedom
per parameter, where nothing has changed and the model is right. No model is, so it is judged beside others.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...data.windows import Window
from ...floats import TINY
from ...identification import memory_choice
from ...identification.error_bars import inflation
from ...identification.fit import Fit, start_at
from ...identification.prior import Prior
from ...identification.solution import Solution
from ...identification.sums import Sums
from ...inference.quadratic import firm, inverse
from ...inference.significance import chance_limit
from ...inference.statuses import MAX_STD_OF_HALF_RANGE
from ...work import Work

MIN_SCORE_OVER_THE_STACKS = 25.0
"""A window disagrees where its score is beyond chance, and this many times that of any in the stack."""
MAX_EXPLAINED_VARIANCE_RATIO = 10.0
"""A θ explains some windows where their residual variance is within this factor of the best."""
MAX_VARIANCE_RATIO_TO_DECIDE = 25.0
"""Held windows say too little where they leave a parameter this much more variance than the stack does."""


class Cause(Enum):
    CHANGE = auto()
    """A θ explains the windows, and it differs from the stack's by more than both error bars."""
    NEW_GROUND = auto()
    """A θ within the error bars explains them: the plant only moves in a new way."""
    PASSED = auto()
    """The stack's own θ explains all but the first, which was a disturbance."""
    UNDECIDED = auto()
    """The stack's θ explains all but the first, but they say too little to rule out a change."""
    DISTURBANCE = auto()
    """No θ explains them."""


class Verdict(NamedTuple):
    cause: Cause
    fit: Fit
    """To the held windows but the first, where one could be made."""


def scores(
    informations: np.ndarray, gradients: np.ndarray, rest_informations: np.ndarray, rest_gradients: np.ndarray
) -> np.ndarray:
    """The score of each stretch against the rest of the data. Any leading axes run over the stretches."""
    step_of_the_rest = np.linalg.solve(firm(rest_informations), rest_gradients[..., None])
    gradients = gradients[..., None] - informations @ step_of_the_rest
    alone = np.linalg.solve(firm(informations + np.eye(informations.shape[-1])), gradients)
    together = np.linalg.solve(firm(informations + rest_informations), gradients)
    return np.maximum((gradients * (alone - together)).sum(axis=(-1, -2)), 0)


def disagrees(fit: Fit, new: Sums) -> bool:
    """Whether the one window of `new` disagrees with the stack's `fit`, far more than any of its own do."""
    if not new.sound.all() or _has_a_pose_that_jumped(fit, new):
        return True
    information = fit.total.information
    gradient = fit.total.gradient(fit.z)
    by_chance = chance_limit(len(gradient))
    score = scores(new.information[0] / fit.scale, new.gradient[0] / fit.scale, information, gradient)
    if score < by_chance:
        return False
    informations = fit.sums.information / fit.scale
    gradients = fit.sums.gradient / fit.scale
    samples = np.maximum(fit.sums.count.sum(axis=1), 1)
    new_samples = new.count.sum()
    rests = information - informations + np.eye(len(gradient))
    usual = scores(informations, gradients, rests, gradient - gradients) * np.minimum(
        new_samples / samples, 1
    )
    # A window with more leverage than any before shows more of the model's errors, and may score higher.
    covariance = inverse(information)
    leverages = (covariance * informations).sum(axis=(1, 2)) * new_samples / samples
    new_leverage = (covariance * new.information[0]).sum() / fit.scale
    novelty = max(new_leverage / max(leverages.max(), TINY), 1)
    return bool(score > novelty * max(by_chance, MIN_SCORE_OVER_THE_STACKS * usual.max()))


def _has_a_pose_that_jumped(fit: Fit, new: Sums) -> bool:
    """A localiser that changes its mind gives residuals that no θ would lower, so they have no score."""
    stating = list(fit.problem.model.stating_outputs)
    usual = (fit.sums.squares / np.maximum(fit.sums.count, 1)).max(axis=0, initial=1)
    latest = new.squares[0] / np.maximum(new.count[0], 1)
    return bool((latest > MIN_SCORE_OVER_THE_STACKS * usual)[stating].any())


def investigate(stack: Solution, held: Sequence[Window]) -> Work[Verdict]:
    """Fits one θ to the held windows. The first is left out, since a change would lie within it."""
    old = stack.fit
    problem = replace(old.problem, windows=tuple(held[1:]), prior=Prior.around(old.estimate), handovers=())
    shorter = [memory for memory in memory_choice.candidate_memories(problem) if memory < old.memory]
    fits = yield from memory_choice.fit_each(problem, [*shorter, old.memory], old.estimate, old.R)
    if not fits or fits[-1].memory != old.memory or not problem.has_moved:
        return Verdict(Cause.DISTURBANCE, old)
    own = fits[-1]
    at_the_old_theta = yield from start_at(problem, old.estimate, old.R, old.memory)
    if (MAX_EXPLAINED_VARIANCE_RATIO * old.R < own.R).any():
        return Verdict(Cause.DISTURBANCE, own)
    own_inflation = yield from inflation(own)
    white = inverse(own.total.information)
    new_variances = np.maximum(own_inflation.factors, stack.inflation.factors) * np.diag(white)
    old_variances = np.diag(stack.covariance)
    # What a rough model adds to a variance lies in no known direction, so it goes on the diagonal alone.
    covariance = white + inverse(old.total.information)
    np.fill_diagonal(covariance, new_variances + old_variances)
    apart = own.estimate - old.estimate
    if apart @ inverse(covariance) @ apart > chance_limit(len(apart)):
        return Verdict(Cause.CHANGE, own)
    if not (MAX_EXPLAINED_VARIANCE_RATIO * own.R > at_the_old_theta.R).all():
        return Verdict(Cause.NEW_GROUND, own)
    vague = new_variances > np.maximum(MAX_STD_OF_HALF_RANGE**2, MAX_VARIANCE_RATIO_TO_DECIDE * old_variances)
    return Verdict(Cause.UNDECIDED if vague.any() else Cause.PASSED, own)

"""The one rule of adoption: an effect must predict data that it was not fitted to clearly better.

Clearly means beyond chance, and by a quarter of some output's variance, since a rough model has many small
errors and an effect can pass for some. An effect that leaves only white noise need just be beyond chance.
"""

import numpy as np

from ...inference.significance import ADOPTION_SHARE, CHANCE_COST
from ..fit import Fit
from .trial import Trial

TIE_SHARE = 0.1
"""Of two trials whose variances differ by less than this share, neither is the better."""
HELPFUL_SHARE = 0.03


def beats(trial: Trial, other: Trial, share: float = ADOPTION_SHARE) -> bool:
    if trial.fit.diverged or other.fit.diverged:
        return not trial.fit.diverged
    added = [one for one in trial.candidates if one not in other.candidates]
    if any(map(trial.has_vanished, added)):  # the fit has only found another balance of the outputs' noise
        return False
    gain = held_out_gain(trial, other)
    if trial.fit.white:
        return gain > CHANCE_COST
    # Where the residuals are correlated, chance lowers the cost by more.
    inflation = min((trial.inflation[trial.places[one].start] for one in added), default=1.0)
    has_fallen = trial.held_out_variances < (1 - share) * other.held_out_variances
    # One output's gain must not be paid for by another's loss.
    total_has_fallen_as_far = gain > gain_of_a_fall(trial.fit, share)
    return gain > CHANCE_COST * inflation and bool((has_fallen & total_has_fallen_as_far).any())


def helps(trial: Trial, other: Trial) -> bool:
    """Whether it is better at all. That is enough to see what a further effect would do beside it."""
    has_fallen = trial.held_out_variances < (1 - HELPFUL_SHARE) * other.held_out_variances
    return held_out_gain(trial, other) > CHANCE_COST and bool(has_fallen.any())


def may_help(fit: Fit, other: Trial) -> bool:
    """Whether a trial with this fit could beat or help `other`. It does no better on held-out data."""
    if fit.diverged:
        return False
    return fit.white or bool((fit.variances < (1 - HELPFUL_SHARE) * other.held_out_variances).any())


def held_out_gain(trial: Trial, other: Trial) -> float:
    return other.held_out_cost + cost_of_further_samples(trial.fit, other.fit) - trial.held_out_cost


def gain_of_a_fall(fit: Fit, share: float | np.ndarray) -> np.ndarray:
    """Per output, the fall in cost where its variance falls by that share."""
    return np.asarray(-fit.count * np.log(1 - share))


def cost_of_further_samples(fit: Fit, other: Fit) -> float:
    """A delay can move a few samples out of the data. They are taken to cost as much as the other's do."""
    return float((fit.count - other.count) @ (np.log(other.variances) + 1))

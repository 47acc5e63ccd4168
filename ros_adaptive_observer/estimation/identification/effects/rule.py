"""The one rule of adoption: an effect must predict data that it was not fitted to clearly better.

Clearly means beyond chance, and by a share of the model's own error in some output. A rough model has many
small errors, and an effect can pass for some of them.
"""

import numpy as np

from ..fit import Fit
from ..sums import CORRELATION_SPANS
from .candidate import Candidate
from .trial import Trial

ADOPTION_SHARE = 0.25
"""Of the variance that the model's error adds to an output."""
TIE_SHARE = 0.1
"""Of two trials that differ by less than this share, neither is the better."""
CHANCE_COST = 4.0**2
"""Chance brings the best of a few dozen candidates this far once in a thousand times."""


def beats(trial: Trial, other: Trial, share: float = ADOPTION_SHARE) -> bool:
    if trial.fit.diverged or other.fit.diverged:
        return not trial.fit.diverged
    added = [one for one in trial.candidates if one not in other.candidates]
    if not all(_differs_from_absent(trial, one) for one in added):
        return False
    gains = trial.fit.count * np.log(other.fit.variances / trial.fit.variances)
    needed = np.full(len(gains), CHANCE_COST)
    if not trial.fit.white:  # white residuals have none of the model's error left
        # Where the residuals are correlated, chance lowers the cost by more.
        needed *= min((trial.inflation[trial.places[one].start] for one in added), default=1.0)
        needed = np.maximum(needed, least_gains(other.fit, share))
    return bool(((gains > needed) & (held_out_gain(trial, other) > needed)).any())


def held_out_gain(trial: Trial, other: Trial) -> float:
    return other.held_out_cost + cost_of_further_samples(trial.fit, other.fit) - trial.held_out_cost


def cost_of_further_samples(fit: Fit, other: Fit) -> float:
    """A delay can move a few samples out of the data. They are taken to cost as much as the other's do."""
    return float((fit.count - other.count) @ (np.log(other.variances) + 1))


def least_gains(fit: Fit, share: float = ADOPTION_SHARE) -> np.ndarray:
    """Per output, the fall in cost that it takes to beat this fit."""
    return np.maximum(-fit.count * np.log(1 - share * _model_shares(fit)), CHANCE_COST)


def _differs_from_absent(trial: Trial, candidate: Candidate) -> bool:
    """If it does not, a gain is not its own: the fit has only found another balance of the outputs' noise."""
    return trial.values[candidate][0] != candidate.absent[0]


def _model_shares(fit: Fit) -> np.ndarray:
    """Per output, the share of the residuals' variance that is not the sensor's white noise."""
    beyond_the_jitter = 1 - fit.problem.sensor_noise**2 / fit.variances
    # A smooth error with all of the variance would give the shortest span a correlation of 2·(span − 1).
    correlated = fit.correlations[:, 0] / (2 * (CORRELATION_SPANS[0] - 1))
    return np.asarray(np.clip(np.maximum(beyond_the_jitter, correlated), 0, 1))

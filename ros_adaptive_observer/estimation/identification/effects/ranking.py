"""Picks the few candidates that are worth a fit, by what one Gauss-Newton step would gain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inference.quadratic import inverse
from ...inference.significance import ADOPTION_SHARE, CHANCE_COST
from ...work import Work, each
from ..fit import Fit
from ..sums import CORRELATION_SPANS
from .candidate import Candidate
from .rule import cost_of_further_samples, gain_of_a_fall
from .trial import WHOLE_RANGE, Bench, Trial, Values, cost_after

FITTED_FROM_NOTHING = 4
FITTED_FROM_A_GUESS = 3
"""These are ranked apart, since a step from a poor guess promises more than it keeps."""
MIN_FIRST_STEP_SHARE = ADOPTION_SHARE / 4
"""A candidate is given up where its first step would remove less than this share of the model's error."""
LATER_GUESS_RATIO = 1.1
"""A candidate's later guess must gain this much more. Under a periodic input, several delays look alike."""
MAX_EXPRESSIBLE_CONFOUNDING = 1e6
"""An effect whose variance the other parameters raise by more is one that they already express."""


class _FirstStep(NamedTuple):
    start: tuple[float, ...]
    gain: float
    """The fall in cost."""
    own_fit: Fit | None = None
    """None where it has shared a replay."""


class Contender(NamedTuple):
    values: Values
    """Those of the best trial so far, and last a further candidate's first guess."""
    start: Fit
    """The replay at those values."""


def promising(bench: Bench, best: Trial, every_guess: bool, at_once: bool) -> Work[list[Contender]]:
    """Returns candidates to add to `best`, one at a time.

    Without `every_guess`, only the first of a candidate's guesses is looked at.
    """
    from_nothing: Values = {}
    guessed: list[Values] = []
    for candidate in (one for one in bench.sizes if one not in best.candidates):
        for guess in bench.first_guesses(candidate)[: None if every_guess else 1]:
            if guess[0] == candidate.absent[0]:
                from_nothing[candidate] = guess
            elif not best.fit.white:
                guessed.append({candidate: guess})
    # Those that start from nothing change no residual, and can share one replay.
    works = [bench.started(best.theta, best.values | one, best.fit.R) for one in (from_nothing, *guessed)]
    shared, *own_fits = yield from each(works, at_once)
    if shared.diverged:
        return []

    known = len(best.z)
    without = cost_after(shared, 0.0)
    steps = {}
    for candidate, fall in _first_falls(shared, known, list(from_nothing)).items():
        steps[candidate] = _FirstStep(from_nothing[candidate], without - cost_after(shared, -fall))
    for start, fit in zip(guessed, own_fits, strict=True):
        yield None  # a bounded step can take a slice
        ((candidate, guess),) = start.items()
        if fit.diverged or not _first_falls(fit, known, [candidate])[candidate]:
            continue
        gain = without + cost_of_further_samples(fit, shared) - cost_after(fit, -fit.step(WHOLE_RANGE).gain)
        if candidate not in steps or gain > LATER_GUESS_RATIO * steps[candidate].gain:
            steps[candidate] = _FirstStep(guess, gain, fit)

    least = _least_first_gain(best.fit)
    ranked = sorted((one for one in steps if steps[one].gain > least), key=lambda one: -steps[one].gain)
    best_from_nothing = [one for one in ranked if steps[one].start == from_nothing.get(one)]
    best_from_a_guess = [one for one in ranked if one not in best_from_nothing]
    chosen = best_from_nothing[:FITTED_FROM_NOTHING] + best_from_a_guess[:FITTED_FROM_A_GUESS]
    contenders = []
    for one in chosen:
        values = best.values | {one: steps[one].start}
        contenders.append(
            Contender(values, steps[one].own_fit or bench.taken_from(shared, best.theta, values))
        )
    return contenders


def _least_first_gain(fit: Fit) -> float:
    """It goes by the output on which a candidate could be adopted with the least gain."""
    # A smooth error with all of the variance would give the shortest span a correlation of 2·(span − 1).
    correlated_shares = np.clip(fit.correlations[:, 0] / (2 * (CORRELATION_SPANS[0] - 1)), 0, 1)
    gains = gain_of_a_fall(fit, MIN_FIRST_STEP_SHARE * correlated_shares)
    return float(min(gains[gains > CHANCE_COST], default=CHANCE_COST))


def _first_falls(fit: Fit, known: int, candidates: Sequence[Candidate]) -> dict[Candidate, float]:
    """The fall of the squared residuals if a candidate alone were freed beside the first `known` of z.

    It is 0 for one that those express already.
    """
    H = fit.total.information
    g = fit.total.gradient(fit.z)
    through = inverse(H[:known, :known]) @ H[:known, known:]
    own_information = np.diag(H)[known:] - (H[:known, known:] * through).sum(axis=0)
    pull = g[known:] - g[:known] @ through
    z = fit.z[known:]
    steps = np.clip(pull / np.maximum(own_information, 1), -1 - z, 1 - z)
    is_expressed = own_information * MAX_EXPRESSIBLE_CONFOUNDING < np.diag(H)[known:]
    falls = np.where(is_expressed, 0, 2 * steps * pull - steps**2 * own_information)
    firsts = np.cumsum([0, *(len(one.absent) for one in candidates)])
    return {one: float(falls[first]) for one, first in zip(candidates, firsts, strict=False)}

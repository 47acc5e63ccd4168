"""Chooses among the candidates, by the rule in rule.py.

It adds the best candidate for as long as one beats the fit without it. An early choice may only have stood in
for a later one, so each is then dropped, or swapped for a runner-up, where that does as well.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...inference.quadratic import inverse
from ...work import Work, each
from ..fit import Fit, distance
from ..gauss_newton import descend
from .candidate import Candidate
from .rule import CHANCE_COST, TIE_SHARE, beats, cost_of_further_samples, held_out_gain, least_gains
from .trial import Bench, Trial, Values, cost_after, judged

MAX_EFFECTS = 6
MAX_TRIAL_ITERATIONS = 12
FITTED_PER_ROUND = 6
"""The candidates whose first steps gain most."""
RUNNERS_UP = 3
"""Of each round. They are tried again in the winner's place, once the other effects are known."""
MIN_FIRST_STEP_SHARE = 0.25
"""A candidate is given up where its first step gains less than this share of what the rule asks."""
WHOLE_RANGE = 2.0
"""In half-ranges."""
MAX_EXPRESSIBLE_CONFOUNDING = 1e6
"""An effect whose variance the other parameters raise by more is one that they already express."""


class Choice(NamedTuple):
    plain: Trial
    """With no effect."""
    best: Trial
    rivals: list[Trial]
    """They predict as well as the best, with another effect in the place of one of its own."""


class _FirstStep(NamedTuple):
    start: Values
    """Of one candidate."""
    gain: float
    """The fall in cost that one Gauss-Newton step from there should bring."""


class Stepwise:
    """With `at_once`, the trials share the cores."""

    def __init__(self, bench: Bench, at_once: bool) -> None:
        self._bench = bench
        self._at_once = at_once
        self._runners_up: dict[Candidate, list[Values]] = {}
        """For each candidate that was added, the others of its round."""

    def run(self, theta: np.ndarray, R: np.ndarray, proposal: Choice | None = None) -> Work[Choice]:
        """It goes on from a `proposal`, which was made on other data or at another memory."""
        plain = yield from self._fitted(theta, {}, R)
        if plain.fit.diverged:
            return Choice(plain, plain, [])
        best = plain
        if proposal and proposal.best.candidates:
            best = yield from self._taken_over(proposal, plain)
        while len(best.candidates) < MAX_EFFECTS and not (best.candidates and best.fit.white):
            larger = yield from self._with_one_more(best)
            if larger is None:
                break
            best = larger
        best = yield from self._pruned(best, plain)
        rivals: list[Trial] = []
        for candidate in best.candidates:
            best, *others = yield from self._swapped(best, candidate, plain)
            rivals += others
        return Choice(plain, best, [rival for rival in rivals if not beats(best, rival, TIE_SHARE)])

    def _taken_over(self, proposal: Choice, plain: Trial) -> Work[Trial]:
        proposed = proposal.best
        for rival in proposal.rivals:
            own = {one: sizes for one, sizes in rival.values.items() if one not in proposed.values}
            for candidate in proposed.candidates:
                if candidate not in rival.values:
                    self._runners_up.setdefault(candidate, []).append(own)
        trial = yield from self._fitted(proposed.theta, proposed.values, proposed.fit.R)
        return (yield from self._pruned(trial, plain))

    def _with_one_more(self, best: Trial) -> Work[Trial | None]:
        starts = yield from self._promising(best)
        works = [self._fitted(best.theta, best.values | start, best.fit.R) for start in starts]
        trials = _best_first(trial for trial in (yield from each(works, self._at_once)) if beats(trial, best))
        if not trials:
            return None
        added, *others = ({one.candidates[-1]: one.values[one.candidates[-1]]} for one in trials)
        (winner,) = added
        self._runners_up[winner] = [other for other in others if winner not in other][:RUNNERS_UP]
        return trials[0]

    def _pruned(self, best: Trial, plain: Trial) -> Work[Trial]:
        """Drops the candidates that the others do as well without."""
        while len(best.candidates) > 1:
            works = [self._fitted(best.theta, best.without(one), best.fit.R) for one in best.candidates]
            smaller = yield from each(works, self._at_once)
            as_good = _best_first(trial for trial in smaller if not beats(best, trial))
            if not as_good:
                break
            best = as_good[0]
        return best if beats(best, plain) else plain

    def _swapped(self, best: Trial, candidate: Candidate, plain: Trial) -> Work[list[Trial]]:
        """Tries other effects in the candidate's place. Returns the one to keep, and then its rivals."""
        starts = list(self._runners_up.get(candidate, []))
        if second := candidate.second_start(self._bench.sizes[candidate]):
            starts.append({candidate: tuple(second)})
        works = [self._fitted(best.theta, best.without(candidate) | start, best.fit.R) for start in starts]
        trials = yield from each(works, self._at_once)
        distinct = [trial for trial in trials if len(trial.candidates) == len(best.candidates)]
        ranked = _best_first([best, *distinct])
        ties = [trial for trial in ranked if not beats(ranked[0], trial, TIE_SHARE)]
        kept = min(ties, key=lambda trial: _boldness(trial, plain))
        at_other_sizes = [trial for trial in ties if set(trial.candidates) == set(kept.candidates)]
        with_another = [trial for trial in ties if trial not in at_other_sizes]
        return [kept, *(trial for trial in at_other_sizes if trial is not kept), *with_another[:1]]

    def _fitted(self, theta: np.ndarray, values: Values, R: np.ndarray) -> Work[Trial]:
        start = yield from self._bench.started(theta, values, R)
        return (yield from judged(values, (yield from descend(start, MAX_TRIAL_ITERATIONS))))

    def _promising(self, best: Trial) -> Work[list[Values]]:
        """The first guesses of the candidates that are worth a fit, by what one step from there gains."""
        bench = self._bench
        from_nothing: Values = {}
        elsewhere: list[Values] = []
        for candidate in bench.sizes:
            for guess in () if candidate in best.candidates else bench.first_guesses(candidate):
                if guess[0] == candidate.absent[0]:
                    from_nothing[candidate] = guess
                elif not best.fit.white:
                    elsewhere.append({candidate: guess})
        # Those that start from nothing change no residual, and can share one replay.
        works = [
            bench.started(best.theta, best.values | one, best.fit.R) for one in (from_nothing, *elsewhere)
        ]
        shared, *own = yield from each(works, self._at_once)
        if shared.diverged:
            return []
        without = cost_after(shared, 0.0)
        steps = []
        for candidate, fall in _first_falls(shared, len(best.fit.z), list(from_nothing)).items():
            steps.append(
                _FirstStep({candidate: from_nothing[candidate]}, without - cost_after(shared, -fall))
            )
        for start, fit in zip(elsewhere, own, strict=True):
            if not fit.diverged:
                yield None  # a bounded step can take a slice
                cost = cost_after(fit, -fit.step(WHOLE_RANGE).gain) - cost_of_further_samples(fit, shared)
                steps.append(_FirstStep(start, without - cost))
        least = max(MIN_FIRST_STEP_SHARE * least_gains(best.fit).min(), CHANCE_COST)
        best_starts: dict[Candidate, Values] = {}
        for step in sorted(steps, key=lambda step: -step.gain):
            if step.gain > least:
                best_starts.setdefault(next(iter(step.start)), step.start)
        return list(best_starts.values())[:FITTED_PER_ROUND]


def _best_first(trials: Iterable[Trial]) -> list[Trial]:
    sound = [trial for trial in trials if not trial.fit.diverged]
    return sorted(sound, key=lambda trial: -held_out_gain(trial, sound[0]))


def _boldness(trial: Trial, plain: Trial) -> tuple[int, int, float]:
    """Of trials that tie, the one with the least is kept: within its limits, simple, and near the plain θ."""
    at_their_limits = sum(map(trial.is_at_its_limit, trial.candidates))
    complexity = sum(one.complexity for one in trial.candidates)
    return at_their_limits, complexity, distance(trial.fit.estimate[: len(plain.theta)], plain.fit.estimate)


def _first_falls(fit: Fit, known: int, candidates: Sequence[Candidate]) -> dict[Candidate, float]:
    """The fall of the squared residuals if a candidate alone were freed beside the first `known` of z."""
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

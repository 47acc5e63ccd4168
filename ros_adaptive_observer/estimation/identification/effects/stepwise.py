"""Chooses among the candidates, by the rule in rule.py.

It adds the best candidate for as long as one beats the fit without it. An early choice may only have stood in
for a later one, so each is then dropped, or swapped for a runner-up, where that does as well.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...work import Work, each
from ..fit import distance
from .candidate import Candidate
from .ranking import promising
from .rule import TIE_SHARE, beats, held_out_gain
from .trial import Bench, Trial, Values

MAX_EFFECTS = 6
MAX_PASSES = 2
"""After a drop or a swap, the search tries once more to add."""
RUNNERS_UP = 3
"""Of each round. They are tried again in the winner's place, once the other effects are known."""


class Choice(NamedTuple):
    plain: Trial
    """With no effect."""
    best: Trial
    rivals: list[Trial]
    """They predict as well as the best, with another effect in the place of one of its own."""


class Stepwise:
    """It goes on from any `proposal`, which was made on other data or at another memory.

    With `at_once`, the trials share the cores.
    """

    def __init__(self, bench: Bench, at_once: bool, proposal: Choice | None = None) -> None:
        self._bench = bench
        self._proposal = proposal
        self._at_once = at_once
        self._runners_up: dict[Candidate, list[Values]] = {}
        """For each candidate that was added, the others of its round."""

    def run(self, theta: np.ndarray, R: np.ndarray) -> Work[Choice]:
        plain = yield from self._bench.trial(theta, {}, R)
        if plain.fit.diverged:
            return Choice(plain, plain, [])
        best = plain
        if self._proposal and self._proposal.best.candidates:
            best = yield from self._taken_over(self._proposal, plain)
        for _ in range(MAX_PASSES):
            best = yield from self._extended(best)
            before = set(best.candidates)
            best = yield from self._pruned(best, plain)
            rivals: list[Trial] = []
            for candidate in best.candidates:
                best, *others = yield from self._swapped(best, candidate, plain)
                rivals += others
            if set(best.candidates) == before or not best.candidates:
                break
        return Choice(plain, best, [rival for rival in rivals if not beats(best, rival, TIE_SHARE)])

    def _extended(self, best: Trial) -> Work[Trial]:
        while len(best.candidates) < MAX_EFFECTS:
            larger = yield from self._with_one_more(best)
            if larger is None:
                break
            best = larger
        return best

    def _taken_over(self, proposal: Choice, plain: Trial) -> Work[Trial]:
        proposed = proposal.best
        for rival in proposal.rivals:
            own = {one: sizes for one, sizes in rival.values.items() if one not in proposed.values}
            for candidate in proposed.candidates:
                if candidate not in rival.values:
                    self._runners_up.setdefault(candidate, []).append(own)
        trial = yield from self._bench.trial(proposed.theta, proposed.values, proposed.fit.R)
        return (yield from self._pruned(trial, plain))

    def _with_one_more(self, best: Trial) -> Work[Trial | None]:
        starts = yield from promising(self._bench, best, self._proposal is None, self._at_once)
        works = [self._bench.trial(best.theta, best.values | start, best.fit.R) for start in starts]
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
            works = [self._bench.trial(best.theta, best.without(one), best.fit.R) for one in best.candidates]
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
        works = [
            self._bench.trial(best.theta, best.without(candidate) | start, best.fit.R) for start in starts
        ]
        trials = yield from each(works, self._at_once)
        distinct = [
            trial
            for trial in trials
            if len(trial.candidates) == len(best.candidates)
            and not any(map(trial.has_vanished, trial.candidates))
        ]
        ranked = _best_first([best, *distinct])
        ties = [trial for trial in ranked if not beats(ranked[0], trial, TIE_SHARE)]
        kept = min(ties, key=lambda trial: _boldness(trial, plain))
        for newcomer in set(kept.candidates) - set(best.candidates):
            others = [start for start in starts if newcomer not in start and candidate not in start]
            self._runners_up[newcomer] = [{candidate: best.values[candidate]}, *others]
        at_other_sizes = [trial for trial in ties if set(trial.candidates) == set(kept.candidates)]
        with_another = [trial for trial in ties if trial not in at_other_sizes]
        return [kept, *(trial for trial in at_other_sizes if trial is not kept), *with_another[:1]]


def _best_first(trials: Iterable[Trial]) -> list[Trial]:
    sound = [trial for trial in trials if not trial.fit.diverged]
    return sorted(sound, key=lambda trial: -held_out_gain(trial, sound[0]))


def _boldness(trial: Trial, plain: Trial) -> tuple[int, int, float]:
    """Of trials that tie, the one with the least is kept: within its limits, simple, and near the plain θ."""
    at_their_limits = sum(map(trial.is_at_its_limit, trial.candidates))
    complexity = sum(one.complexity for one in trial.candidates)
    return at_their_limits, complexity, distance(trial.z[: len(plain.theta)], plain.z)

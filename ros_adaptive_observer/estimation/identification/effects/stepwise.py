"""Chooses among the candidates, by the rule in rule.py.

It adds the best candidate for as long as one beats the fit without it. An early choice may only have stood in
for a later one, so each is then dropped, or swapped for a runner-up, where that does as well.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...work import Work, each
from ..fit import distance
from ..gauss_newton import descend
from .candidate import Candidate
from .ranking import Contender, promising
from .rule import TIE_SHARE, beats, held_out_gain, helps, may_help
from .trial import MAX_TRIAL_ITERATIONS, Bench, Trial, Values, judged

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
        self._made: dict[Hashable, Trial] = {}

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
        """Adds candidates for as long as one beats the fit without it, or two do together."""
        while len(best.candidates) < MAX_EFFECTS:
            trials = yield from self._with_one_more(best)
            larger = self._winner([one for one in trials if beats(one, best)])
            if larger is None and self._proposal is None:
                larger = yield from self._two_at_once([one for one in trials if helps(one, best)])
            if larger is None:
                break
            best = larger
        return best

    def _two_at_once(self, helpful: Sequence[Trial]) -> Work[Trial | None]:
        """Goes on from the best of these. Two effects can hide each other, as a dead band and a limit do."""
        first = self._winner(helpful)
        if first is None:
            return None
        trials = yield from self._with_one_more(first)
        return self._winner([one for one in trials if beats(one, first)])

    def _taken_over(self, proposal: Choice, plain: Trial) -> Work[Trial]:
        """Fits the proposal's best to this bench. Its rivals become runners-up."""
        proposed = proposal.best
        for rival in proposal.rivals:
            own = {one: sizes for one, sizes in rival.values.items() if one not in proposed.values}
            if len(own) != 1:  # it is from before a later swap, and stands in for no single effect
                continue
            for candidate in proposed.candidates:
                if candidate not in rival.values:
                    self._runners_up.setdefault(candidate, []).append(own)
        trial = yield from self._bench.trial(proposed.theta, proposed.values, proposed.fit.R)
        return (yield from self._pruned(trial, plain))

    def _with_one_more(self, best: Trial) -> Work[list[Trial]]:
        """A round: a trial for each promising candidate, which comes last among that trial's."""
        contenders = yield from promising(self._bench, best, self._proposal is None, self._at_once)
        trials = yield from each([_tried(one, best) for one in contenders], self._at_once)
        return _best_first(trial for trial in trials if trial)

    def _winner(self, trials: Sequence[Trial]) -> Trial | None:
        """Returns the first of a round's trials, and notes the others as its runners-up."""
        if not trials:
            return None
        winner, *others = trials
        added = [{other.candidates[-1]: other.values[other.candidates[-1]]} for other in others]
        self._runners_up[winner.candidates[-1]] = added[:RUNNERS_UP]
        return winner

    def _trials(self, like: Trial, starts: Iterable[Values]) -> Work[list[Trial]]:
        """A trial from each start, with the θ and the noise of `like`. None is made twice."""
        by_key = [((like, *start.items()), start) for start in starts]
        new = {key: start for key, start in by_key if key not in self._made}
        works = [self._bench.trial(like.theta, start, like.fit.R) for start in new.values()]
        self._made.update(zip(new, (yield from each(works, self._at_once)), strict=True))
        return [self._made[key] for key, _ in by_key]

    def _pruned(self, best: Trial, plain: Trial) -> Work[Trial]:
        """Drops the candidates that the others do as well without."""
        while len(best.candidates) > 1:
            smaller = yield from self._trials(best, map(best.without, best.candidates))
            as_good = _best_first(trial for trial in smaller if not beats(best, trial))
            if not as_good:
                break
            best = as_good[0]
        return best if beats(best, plain) else plain

    def _swapped(self, best: Trial, candidate: Candidate, plain: Trial) -> Work[list[Trial]]:
        """Tries other effects in the candidate's place. Returns the one to keep, and then its rivals."""
        others = best.without(candidate)
        runners_up = [one for one in self._runners_up.get(candidate, []) if others.keys().isdisjoint(one)]
        starts = list(runners_up)
        if second := candidate.second_start(self._bench.sizes[candidate]):
            starts.append({candidate: tuple(second)})
        trials = yield from self._trials(best, [others | start for start in starts])
        ranked = _best_first(
            [best, *(one for one in trials if not any(map(one.has_vanished, one.candidates)))]
        )
        ties = [trial for trial in ranked if not beats(ranked[0], trial, TIE_SHARE)]
        kept = min(ties, key=lambda trial: _boldness(trial, plain))

        if candidate not in kept.candidates:  # it becomes a runner-up of the one that took its place
            newcomer = kept.candidates[-1]
            rest = [one for one in runners_up if newcomer not in one]
            self._runners_up[newcomer] = [{candidate: best.values[candidate]}, *rest]

        ties.remove(kept)
        at_other_sizes = [trial for trial in ties if set(trial.candidates) == set(kept.candidates)]
        best_of_each_kind: dict[str, Trial] = {}
        for trial in (trial for trial in ties if trial not in at_other_sizes):
            (own,) = set(trial.candidates) - set(kept.candidates)
            best_of_each_kind.setdefault(own.kind, trial)
        return [kept, *at_other_sizes, *best_of_each_kind.values()]


def _tried(contender: Contender, best: Trial) -> Work[Trial | None]:
    """Returns None where it cannot be better than `best`, which saves the replay that would judge it."""
    fit = yield from descend(contender.start, MAX_TRIAL_ITERATIONS)
    return (yield from judged(contender.values, fit)) if may_help(fit, best) else None


def _best_first(trials: Iterable[Trial]) -> list[Trial]:
    sound = [trial for trial in trials if not trial.fit.diverged]
    return sorted(sound, key=lambda trial: -held_out_gain(trial, sound[0]))


def _boldness(trial: Trial, plain: Trial) -> tuple[int, int, float]:
    """Of trials that tie, the one with the least is kept: within its limits, simple, and near the plain θ."""
    at_their_limits = sum(map(trial.is_at_its_limit, trial.candidates))
    complexity = sum(one.complexity for one in trial.candidates)
    return at_their_limits, complexity, distance(trial.z[: len(plain.theta)], plain.z)

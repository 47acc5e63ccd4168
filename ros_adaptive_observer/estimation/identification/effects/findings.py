"""What the search found, as the user is told of it."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...results import DELAY, REPEATS, TIMEOUT, Effect, TermCurve
from .trial import Trial

Key = tuple[str, str, str]
"""As `Effect.key`."""


@dataclass(frozen=True, eq=False)
class Findings:
    effects: tuple[Effect, ...]
    shift: np.ndarray
    """Per parameter and in its units, how far it would move with an effect that is not adopted, or without
    one that is at its limit."""
    delay_std: np.ndarray
    """Per parameter, the deviation that it gets from the adopted delays, which are themselves uncertain."""
    curves: tuple[TermCurve, ...] = ()
    """For the report. A saved state does not keep them, nor what follows."""
    explain_everything: bool = False
    """Whether the adopted effects leave only white noise."""
    unfinished: str = ""
    """Which of its limits the search has reached, if any."""

    @staticmethod
    def none(parameters: int) -> "Findings":
        return Findings((), np.zeros(parameters), np.zeros(parameters))

    @staticmethod
    def adopted_among(effects: Iterable[Effect]) -> set[Key]:
        return {effect.key for effect in effects if effect.adopted}

    @property
    def adopted(self) -> set[Key]:
        return self.adopted_among(self.effects)

    def with_timeouts_among(self, earlier: Iterable[Effect]) -> "Findings":
        """The windows that showed a time-out were left out, so no later search would find it again."""
        return self.followed_by(effect for effect in earlier if effect.kind == TIMEOUT)

    def for_a_live_fit(self, inputs: Collection[str], shift: np.ndarray) -> "Findings":
        """With no effect adopted that a live fit cannot allow for. Those move θ̂ by `shift`."""
        effects = tuple(
            replace(one, adopted=one.adopted and is_in_the_rows(one, inputs)) for one in self.effects
        )
        if effects == self.effects:
            return self
        return Findings(effects, np.maximum(self.shift, shift), self.delay_std)

    def followed_by(self, others: Iterable[Effect]) -> "Findings":
        """With those of the other effects that it does not have yet."""
        effects = {effect.key: effect for effect in self.effects}
        for effect in others:
            effects.setdefault(effect.key, effect)
        return replace(self, effects=tuple(effects.values()))

    def with_newer(self, newer: Iterable[Effect]) -> "Findings":
        """With these in the place of its effects of the same keys."""
        by_key = {effect.key: effect for effect in newer}
        return replace(self, effects=tuple(by_key.get(effect.key, effect) for effect in self.effects))


def is_in_the_rows(effect: Effect, inputs: Collection[str]) -> bool:
    """Whether the stored rows can be corrected for it, so that it needs no other kernel."""
    return effect.kind == REPEATS or (effect.kind == DELAY and effect.signal in inputs and effect.value >= 0)


def effects_of(trial: Trial, std: np.ndarray, adopted: bool) -> list[Effect]:
    """`std` goes with the trial's parameters. A delay that the inputs share is added to each one's own."""
    effects: dict[Key, Effect] = {}
    for candidate, (value, *others) in trial.values.items():
        place = trial.places[candidate].start
        at_limit = trial.is_at_its_limit(candidate)
        is_shared = candidate.kind == DELAY and not candidate.signal
        for signal in trial.fit.problem.model.inputs if is_shared else [candidate.signal]:
            effect = Effect(
                candidate.kind,
                signal,
                value,
                float(std[place]),
                adopted,
                candidate.form,
                tuple(others),
                at_limit,
            )
            if earlier := effects.get(effect.key):
                effect = replace(
                    effect,
                    value=earlier.value + effect.value,
                    std=math.hypot(earlier.std, effect.std),
                    at_limit=earlier.at_limit or at_limit,
                )
            effects[effect.key] = effect
    return list(effects.values())

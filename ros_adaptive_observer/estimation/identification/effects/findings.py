"""What the search found, as the user is told of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...results import DELAY, TIMEOUT, Effect, TermCurve
from .trial import Trial

Key = tuple[str, str, str]
"""As `Effect.key`."""


@dataclass(frozen=True, eq=False)
class Findings:
    effects: tuple[Effect, ...]
    shift: np.ndarray
    """Per parameter and in its units, how far the effects that are not adopted would move it."""
    delay_std: np.ndarray
    """Per parameter, the deviation that it gets from the adopted delays, which are themselves uncertain."""
    curves: tuple[TermCurve, ...] = ()
    """For the report. A saved state does not keep them."""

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

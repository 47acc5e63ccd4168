"""For each effect: what it is in words, and the change to the model file that allows for it."""

from collections.abc import Iterable, Sequence

from ..model.loader import edit_model
from ..model.model import Model
from ..problems import Problem, Subject
from .identification.effects.candidate import Candidate, Changes
from .identification.effects.catalogue import with_candidates
from .results import DELAY, REPEATS, SIGN, Effect

_OF_THE_WIRING = (DELAY, REPEATS)
"""They change no equation. They are all that a node adopts, which so never has to parse a model again."""
_AT_LIMIT = "That is as far as the search goes, so the true size may lie beyond."


def with_effects(model: Model, effects: Iterable[Effect]) -> Model:
    """The model with those of the effects that were adopted; itself, where there are none."""
    for candidate, effect in with_candidates(model, (effect for effect in effects if effect.adopted)):
        model = edit_model(model, _changes(model, candidate, effect))
    return model


def remedies(model: Model, effects: Sequence[Effect]) -> list[str]:
    """For each effect the line to add, as dotted paths with their values.

    An adopted effect's equation has the terms of those before it, so that they can be added one by one.
    """
    lines = {}
    with_the_earlier = model
    for candidate, effect in with_candidates(model, effects):
        changes = _changes(with_the_earlier if effect.adopted else model, candidate, effect)
        lines[effect.key] = ", ".join(f"{path}: {_shown(value)}" for path, value in changes.items())
        if effect.adopted and effect.kind not in _OF_THE_WIRING:
            with_the_earlier = edit_model(with_the_earlier, changes)
    return [lines[effect.key] for effect in effects]


def described(model: Model, effect: Effect) -> str:
    ((candidate, _),) = with_candidates(model, [effect])
    sentence = candidate.sentence(effect.sizes)
    return f"{sentence} {_AT_LIMIT}" if effect.at_limit else sentence


def effect_problems(model: Model, effects: Iterable[Effect]) -> list[Problem]:
    """One for each kind and signal. It tells of all the terms that an equation lacks."""
    effects = list(effects)
    texts: dict[tuple[str, str], list[str]] = {}
    for effect, line in zip(effects, remedies(model, effects), strict=True):
        if effect.adopted:
            then = f"The parameters allow for that; to make it part of the model, add `{line}`."
        else:
            then = f"The parameters do not allow for that. If it is so, add `{line}` to the model."
        if effect.kind == SIGN and sum(other.kind == SIGN for other in effects) > 1:
            then += " Reverse only one signal: the data cannot tell which."
        texts.setdefault((effect.kind, effect.signal), []).extend([described(model, effect), then])
    return [
        Problem(kind, cause, " ".join(rest), signal, subject=Subject.LEARNING)
        for (kind, signal), (cause, *rest) in texts.items()
    ]


def _changes(model: Model, candidate: Candidate, effect: Effect) -> Changes:
    return candidate.written(model, [float(f"{size:.6g}") for size in effect.sizes])


def _shown(value: object) -> str:
    """As YAML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_shown(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_shown, value)) + "]"
    if value is None:
        return "(remove this key)"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)

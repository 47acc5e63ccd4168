"""For each effect: what it is in words, and the change to the model file that allows for it."""

from collections.abc import Iterable

from ..model.model import Model
from ..problems import Problem, Subject
from .identification.effects.kinds import KINDS
from .results import SIGN, Effect


def changes_for(model: Model, effect: Effect) -> dict[str, object]:
    """By dotted path."""
    return KINDS[effect.kind].changes(model, effect.signal, float(f"{effect.value:.6g}"))


def remedy(model: Model, effect: Effect) -> str:
    changes = changes_for(model, effect).items()
    return ", ".join(
        f"{path}: {'true' if value is True else value if isinstance(value, str) else f'{value:.6g}'}"
        for path, value in changes
    )


def described(effect: Effect) -> str:
    return KINDS[effect.kind].sentence.format(signal=effect.signal, value=effect.value)


def effect_problems(model: Model, effects: Iterable[Effect]) -> list[Problem]:
    effects = list(effects)
    problems = []
    for effect in effects:
        line = f"`{remedy(model, effect)}`"
        if effect.adopted:
            then = f"The parameters allow for that; to make it part of the model, add {line}."
        else:
            then = f"The parameters do not allow for that. If it is so, add {line} to the model."
        if effect.kind == SIGN and sum(other.kind == SIGN for other in effects) > 1:
            then += " Reverse only one signal: the data cannot tell which."
        problems.append(
            Problem(effect.kind, described(effect), then, effect.signal, subject=Subject.LEARNING)
        )
    return problems

"""For each effect: what it is in words, and the change to the model file that allows for it."""

from collections.abc import Iterable

from ..model.model import Model
from .results import CONSTANT, DELAY, LAG, REPEATS, SIGN, Effect

_WHAT = {
    "delay": "{signal} acts {value:.3g} s later than its stamps say.",
    "repeats": "{signal} is published about {value:.2g} times for each time that it is measured.",
    "lag": "The sensor of {signal} lags, with a time constant of {value:.3g} s.",
    "constant": "The equation of {signal} lacks a constant term of {value:.3g}, such as a load or a bias.",
    "sign": "{signal} seems to count the other way.",
    "timeout": "{signal} stops acting about {value:.2g} s after its last message.",
}


def changes_for(model: Model, effect: Effect) -> dict[str, object]:
    """By dotted path."""
    name, value = effect.signal, float(f"{effect.value:.6g}")
    if effect.kind == CONSTANT:
        equation = " ".join(model.dynamics[name].equation.split())
        path = f"dynamics.{name}.equation" if model.dynamics[name].unit else f"dynamics.{name}"
        return {path: f"{equation} {'-' if value < 0 else '+'} {abs(value)!r}"}
    signal, path = model.signals[name], f"{'inputs' if name in model.inputs else 'outputs'}.{name}"
    if effect.kind == SIGN:
        return {f"{path}.scale": -signal.scale} | (
            {f"{path}.offset": -signal.offset} if signal.offset else {}
        )
    if effect.kind == REPEATS:
        return {f"{path}.skip_repeats": True}
    if effect.kind == DELAY:
        return {f"{path}.delay": float(f"{signal.delay + value:.6g}")}
    return {f"{path}.lag": value} if effect.kind == LAG else {f"{path}.timeout": float(f"{value:.2g}")}


def remedy(model: Model, effect: Effect) -> str:
    changes = changes_for(model, effect).items()
    return ", ".join(
        f"{path}: {'true' if value is True else value if isinstance(value, str) else f'{value:.6g}'}"
        for path, value in changes
    )


def described(effect: Effect) -> str:
    return _WHAT[effect.kind].format(signal=effect.signal, value=effect.value)


def effect_problems(model: Model, effects: Iterable[Effect]) -> dict[str, str]:
    effects, problems = list(effects), {}
    for effect in effects:
        line = f"`{remedy(model, effect)}`"
        if effect.adopted:
            then = f"The parameters allow for that; to make it part of the model, add {line}."
        else:
            then = f"The parameters do not allow for that. If it is so, add {line} to the model."
        if effect.kind == SIGN and sum(other.kind == SIGN for other in effects) > 1:
            then += " Reverse only one signal: the data cannot tell which."
        problems[f"{effect.kind} {effect.signal}"] = f"{described(effect)} {then}"
    return problems

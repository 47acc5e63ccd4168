"""A sensor's lag as one more state. The filter runs on this larger plant; the observer takes it as noise."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from .model import Model
from .spec import Formula, State


def unused_prefix(model: Model) -> str:
    """No name in the model begins with this."""
    sections: list[Iterable[str]] = [
        model.states,
        model.inputs,
        model.parameters,
        model.constants,
        model.tables,
        model.definitions,
    ]
    longest = max(len(name) - len(name.lstrip("_")) for section in sections for name in section)
    return "_" * (longest + 1)


@functools.lru_cache(4)
def sensed(model: Model) -> Model:
    """The model with a state for each lag that it declares."""
    return with_lags(model, model, {name: repr(y.lag) for name, y in model.outputs.items() if y.lag})


def with_lags(model: Model, like: Model, lags: Mapping[str, str]) -> Model:
    """`lags` has an expression for the time constant of some outputs. `like` gives their ranges."""
    if not lags:
        return model
    states, dynamics, outputs = dict(model.states), dict(model.dynamics), dict(model.outputs)
    middles = np.ma.filled(np.ma.masked_invalid(like.plant.probe(like.plant.h)).mean(axis=0), 0.0)
    for (name, output), middle, half in zip(
        model.outputs.items(), middles, like.plant.output_half, strict=True
    ):
        if name in lags:
            state = f"{unused_prefix(model)}sensed_{name}"
            states[state] = State(range=(float(middle - half), float(middle + half)), process_noise=0.0)
            dynamics[state] = Formula(equation=f"(({output.equation}) - {state})/{lags[name]}")
            outputs[name] = dataclasses.replace(output, equation=state, lag=None)
    return dataclasses.replace(model, states=states, dynamics=dynamics, outputs=outputs)


def settled(model: Model, lagging: Iterable[str]) -> Any:
    """A function from the model's own (x, u, θ) to the state with these sensors' readings after it."""
    plant, places = model.plant, [i for i, name in enumerate(model.outputs) if name in set(lagging)]
    readings = ca.vertcat(ca.SX(0, 1), *(plant.h[i] for i in places))
    return plant.function(
        ca.vertcat(plant.x, ca.if_else(ca.fabs(readings) < np.inf, readings, 0) if places else readings)
    )


def declared_lags(model: Model) -> list[str]:
    return [name for name, output in model.outputs.items() if output.lag]

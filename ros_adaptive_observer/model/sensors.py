"""A sensor's backlash, its lag, and an error of it that persists, each as one more state.

The filter runs on this larger plant, and the observer takes them as noise. With h the output's equation:

    backlash b    reading = clip(s, h − b/2, h + b/2),    ds/dt = (reading − s)/(about one step)
    lag τ         y = r,                                  dr/dt = (reading − r)/τ
    persisting    y = reading + σ·c,                      dc/dt = −c/(correlation time) + white noise

c has a variance of 1. Its σ may differ from sample to sample, so the filter adds that term itself.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .model import Model
from .spec import Formula, State

FASTEST_FOLLOWER_STEPS = 1.05
"""The shortest time constant, in steps, that the integrator can follow with no further substep."""


class Sensor(NamedTuple):
    """What lies between an output's equation and its samples. Each is an expression, or empty for none."""

    backlash: str = ""
    lag: str = ""
    lag_may_vanish: bool = False
    """Whether the lag is an unknown whose range begins at 0."""
    correlation_time: float | None = None


class Slack(State):
    """Where a sensor with backlash was last pushed to."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class PersistentError(State):
    """The part of a sensor's error that persists, in units of its σ."""

    output: int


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


def declared_sensors(model: Model) -> dict[str, Sensor]:
    """By output, in the declared order."""
    return {
        name: Sensor(
            backlash=repr(output.backlash) if output.backlash else "",
            lag=repr(output.lag) if output.lag else "",
            correlation_time=output.correlation_time,
        )
        for name, output in model.outputs.items()
    }


@functools.lru_cache(4)
def sensed(model: Model) -> Model:
    """The model with a state for each backlash, lag and correlation time that it declares."""
    return with_sensors(model, model, declared_sensors(model))


def with_sensors(model: Model, like: Model, sensors: Mapping[str, Sensor]) -> Model:
    """`sensors` has an entry for each output. `like` gives the outputs' ranges."""
    if not _further_states(sensors):
        return model
    states = dict(model.states)
    definitions = dict(model.definitions)
    dynamics = dict(model.dynamics)
    outputs = dict(model.outputs)
    prefix = unused_prefix(model)
    fastest = FASTEST_FOLLOWER_STEPS / model.sample_rate
    middles = np.ma.filled(np.ma.masked_invalid(like.plant.probe(like.plant.h)).mean(axis=0), 0.0)
    for (name, sensor), middle, half in zip(sensors.items(), middles, like.plant.output_half, strict=True):
        span = (float(middle - half), float(middle + half))
        reading = f"{prefix}exact_{name}"
        definitions[reading] = Formula(equation=outputs[name].equation)
        if sensor.backlash:
            slack = f"{prefix}slack_{name}"
            states[slack] = Slack(range=span, process_noise=0.0)
            reading = f"min(max({slack}, {reading} - {sensor.backlash}/2), {reading} + {sensor.backlash}/2)"
            dynamics[slack] = Formula(equation=f"({reading} - {slack})/{fastest!r}")
        if sensor.lag:
            filtered = f"{prefix}filtered_{name}"
            states[filtered] = State(range=span, process_noise=0.0)
            time_constant = f"max({sensor.lag}, {fastest!r})" if sensor.lag_may_vanish else sensor.lag
            rate = f"({reading} - {filtered})/{time_constant}"
            dynamics[filtered] = Formula(equation=rate)
            # reading − τ·dr/dt is r itself. For a lag too short to follow, it is still right to first order.
            reading = f"{reading} - {sensor.lag}*{rate}" if sensor.lag_may_vanish else filtered
        if sensor.correlation_time:
            error = f"{prefix}error_{name}"
            seconds = max(sensor.correlation_time, fastest)
            place = list(outputs).index(name)
            states[error] = PersistentError(range=(-1, 1), process_noise=math.sqrt(2 / seconds), output=place)
            dynamics[error] = Formula(equation=f"-{error}/{seconds!r}")
        outputs[name] = dataclasses.replace(outputs[name], equation=reading, backlash=None, lag=None)
    return dataclasses.replace(
        model, states=states, definitions=definitions, dynamics=dynamics, outputs=outputs
    )


def settled(model: Model, sensors: Mapping[str, Sensor] | None = None) -> Any:
    """A function from the model's own (x, u, θ) to the state, followed by that of the sensors at rest.

    By default they are the declared ones.
    """
    plant = model.plant
    places = _further_states(sensors or declared_sensors(model))
    readings = ca.vertcat(ca.SX(0, 1), *(0 if i is None else plant.h[i] for i in places))
    return plant.function(
        ca.vertcat(plant.x, ca.if_else(ca.fabs(readings) < np.inf, readings, 0) if places else readings)
    )


def sensor_state_count(model: Model) -> int:
    return len(_further_states(declared_sensors(model)))


def _further_states(sensors: Mapping[str, Sensor]) -> list[int | None]:
    """For each state that the sensors add, the index of the output that it settles on; None for an error."""
    places: list[int | None] = []
    for i, sensor in enumerate(sensors.values()):
        places += [i for part in (sensor.backlash, sensor.lag) if part]
        if sensor.correlation_time:
            places.append(None)
    return places

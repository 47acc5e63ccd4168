"""What a rough model lacks, as further states of the filter.

    dx/dt = f(x, u, θ) + d + w,   y = h(x, u, θ) + c + v

w and v are white. Each entry of d and c is a *disturbance*: a first-order process, with a variance and a
correlation time. They follow the plant's states in the filter's state, d first.
"""

import functools
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...model.model import Model
from ...model.plant import dependencies
from ...model.sensors import sensed
from .process_noise import learns_process_noise


class Disturbances(NamedTuple):
    """Where a plant has disturbances."""

    states: tuple[int, ...] = ()
    """The states whose equations have a d."""
    outputs: tuple[int, ...] = ()
    """The outputs that have a c."""

    @property
    def size(self) -> int:
        return len(self.states) + len(self.outputs)

    def added(self, values: Any, f: Any, h: Any) -> tuple[Any, Any]:
        """Returns f + d and h + c, where `values` has d and then c."""
        f = ca.SX(f)
        h = ca.SX(h)
        for k, state in enumerate(self.states):
            f[state] += values[k]
        for k, output in enumerate(self.outputs, len(self.states)):
            h[output] += values[k]
        return f, h


@functools.lru_cache(4)
def disturbances_of(model: Model) -> Disturbances:
    """Places a disturbance wherever the samples can tell it from the state.

    An output has one if its equation has parameters, since that equation is as rough as the plant's are. On
    a plain state it would carry the estimate away from its sensor.

    A state's equation has one if that state is measured, or is the speed of one that is. It has none if it
    shares parameters with such an output, which shows the error of those terms already.
    """
    plant = sensed(model).plant
    parameters_of_outputs = dependencies(plant.h, plant.theta)
    outputs = np.flatnonzero(parameters_of_outputs.any(axis=1))
    shares_parameters = (dependencies(plant.f, plant.theta) & parameters_of_outputs.any(axis=0)).any(axis=1)

    states = np.flatnonzero(learns_process_noise(sensed(model)) & seen_directly(model) & ~shares_parameters)
    return Disturbances(tuple(states.tolist()), tuple(outputs.tolist()))


def seen_directly(model: Model) -> np.ndarray:
    """Per state, with the sensors' lags, whether it is measured or is the speed of one that is."""
    plant = model.plant
    is_a_measured_speed = dependencies(plant.f, plant.x)[plant.kinematic & plant.measured].any(axis=0)
    seen = np.zeros(len(sensed(model).states), bool)
    seen[: len(model.states)] = plant.measured | is_a_measured_speed
    return seen

"""The noise that the published filter expects, by name and in the user's units."""

import math
from typing import Any

from ..model.model import Model
from .kalman.disturbances import disturbances_of
from .results import ParameterEstimate


def noise_summary(model: Model, learned: ParameterEstimate) -> dict[str, Any] | None:
    """For each output and each state: the white noise's `std`, and the `disturbance` if it has one.

    A state's `std` is per root second, as `process_noise` is. None where the learner fits no noise.
    """
    if learned.tuning is None:
        return None
    noise = learned.tuning.noise
    where = disturbances_of(model)
    disturbances = [
        {"std": math.sqrt(variance), "correlation_time": seconds} if variance else None
        for variance, seconds in zip(
            noise.disturbances.tolist(), noise.correlation_times.tolist(), strict=True
        )
    ]
    of_states = dict(zip(where.states, disturbances, strict=False))
    of_outputs = dict(zip(where.outputs, disturbances[len(where.states) :], strict=True))
    return {
        "outputs": {
            name: {"std": math.sqrt(noise.outputs[j]), "disturbance": of_outputs.get(j)}
            for j, name in enumerate(model.outputs)
        },
        "states": {
            name: {"std": math.sqrt(noise.states[i]), "disturbance": of_states.get(i)}
            for i, name in enumerate(model.states)
        },
    }

"""A measured input that has stopped is held at its last value, and may by now be anywhere in its range.

This holds for a model that dead-reckons, whose measured inputs are its odometry.
"""

from typing import Any

import casadi as ca
import numpy as np

from ...model.model import Model
from ..data.timeline import shortest_gap


def measured_inputs(model: Model) -> np.ndarray:
    """Returns, for each input, whether its samples are to keep coming."""
    return np.array(
        [model.dead_reckons and signal.hold == "linear" for signal in model.inputs.values()], bool
    )


def stopped_variances(model: Model, ages: Any) -> Any:
    """Returns the variance of each held input, given the seconds since its last sample. It is 0 for most."""
    over_its_range = measured_inputs(model) * model.plant.inputs.half**2 / 3
    return ca.sparsify(ca.DM(over_its_range)) * (ages > shortest_gap(model))

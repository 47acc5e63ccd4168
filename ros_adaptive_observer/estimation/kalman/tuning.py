"""All that the published filter is told about the noise, and what it assumes until that has been fitted."""

from dataclasses import dataclass

import numpy as np

from ...model.model import Model
from ...model.sensors import sensed
from .disturbances import disturbances_of
from .noise import NoiseModel
from .observability import Lineariser
from .surprises import Surprises, surprises_for

_POINTS = 2
"""With no data, the plant is linearised at this many points of its ranges."""


@dataclass(frozen=True, eq=False)
class FilterTuning:
    noise: NoiseModel
    surprises: Surprises


def white_tuning(model: Model, R: np.ndarray, Q: np.ndarray) -> FilterTuning:
    """A tuning with no disturbance, for outputs that have a sample in each step."""
    working = sensed(model)
    x, u, _ = working.plant.scattered_points(_POINTS)
    slopes = Lineariser(working.plant).at(x, u, working.plant.parameters.middle)
    step = 1 / model.sample_rate
    count = disturbances_of(model).size
    noise = NoiseModel(R, Q, np.zeros(count), np.full(count, model.default_window))
    return FilterTuning(noise, surprises_for(model, slopes, R, np.full(len(R), step)))

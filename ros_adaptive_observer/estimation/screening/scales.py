"""The range that each signal should keep to, and how far a value lies from it."""

from typing import NamedTuple

import numpy as np

from ...model.model import Model

FAR_HALF_RANGES = 3.0
"""A value is far outside its range once it is this many half-ranges from the middle."""


class Range(NamedTuple):
    middle: float
    half: float

    def half_ranges(self, values: np.ndarray) -> np.ndarray:
        """Returns how far each value is from the middle. It is at most 1 within the range."""
        return np.asarray(np.abs(values - self.middle) / self.half)


UNBOUNDED = Range(0.0, np.inf)


def signal_ranges(model: Model) -> list[Range]:
    """Returns a range for each signal. An output's follows from those of the states."""
    if not model.has_equations:
        return [UNBOUNDED] * len(model.signals)
    plant = model.plant
    ranges = [Range(*pair) for pair in zip(plant.inputs.middle, plant.inputs.half, strict=True)]
    probed = np.ma.masked_invalid(plant.probe(plant.h))
    middles = np.ma.filled(probed.max(axis=0) + probed.min(axis=0), 0.0) / 2
    halves = plant.output_half.copy()
    middles[plant.linear] = plant.C @ plant.states.middle + plant.c
    halves[plant.linear] = np.abs(plant.C) @ plant.states.half
    ranges += [Range(*pair) for pair in zip(middles, halves, strict=True)]
    return [Range(float(middle), float(half)) for middle, half in ranges]

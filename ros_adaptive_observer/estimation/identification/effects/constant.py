"""A constant that a state's equation lacks, such as a load, gravity or a bias."""

import numpy as np

from ....model.model import Model
from ...results import CONSTANT
from .kind import Kind, Ranges


def ranges(model: Model) -> Ranges:
    """A constant may be as large as the state's typical rate. A kinematic equation lacks none."""
    plant = model.plant
    crossing = plant.crossing_rate()
    sizes = np.where(crossing > 0, crossing, 1) * plant.states.half
    states = zip(model.states, sizes.tolist(), plant.kinematic, strict=True)
    return {(CONSTANT, name): (-size, size) for name, size, kinematic in states if not kinematic}


def _changes(model: Model, state: str, value: float) -> dict[str, object]:
    formula = model.dynamics[state]
    equation = " ".join(formula.equation.split())
    path = f"dynamics.{state}.equation" if formula.unit else f"dynamics.{state}"
    return {path: f"{equation} {'-' if value < 0 else '+'} {abs(value)!r}"}


KIND = Kind(
    CONSTANT,
    "The equation of {signal} lacks a constant term of {value:.3g}, such as a load or a bias.",
    _changes,
)

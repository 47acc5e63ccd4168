"""A model's ranges by name, and the edits that change them."""

import math
from typing import Any

import casadi as ca
import numpy as np

from ..model.model import Model
from ..model.plant import dependencies

Ranges = dict[str, tuple[float, float]]
_NEARLY_HALF_A_TURN = 3.14


def declared_ranges(model: Model) -> Ranges:
    """Those that may be narrowed. A heading takes every value, so it has none here."""
    headings = {name for k, name in enumerate(model.states) if _is_a_heading(model, k)}
    quantities = {**model.parameters, **model.states, **model.inputs}
    return {name: quantity.range for name, quantity in quantities.items() if name not in headings}


def _is_a_heading(model: Model, index: int) -> bool:
    """Whether a state is declared as an angle, or is one that spans a turn and that nothing pulls back."""
    plant = model.plant
    if plant.angles[index]:
        return True
    drivers = plant.upstream_of(dependencies(plant.f, plant.x)[index])
    if drivers[index] or plant.states.half[index] < _NEARLY_HALF_A_TURN:
        return False
    turned = ca.substitute(plant.f, plant.x[index], plant.x[index] + 2 * math.pi)
    return bool(np.allclose(plant.probe(turned), plant.probe(plant.f), equal_nan=True))


def range_edits(model: Model, ranges: Ranges) -> dict[str, Any]:
    """For `edit_model`. A parameter's `initial` that would be left outside its range is removed."""
    edits: dict[str, Any] = {}
    for name, (low, high) in ranges.items():
        section = next(s for s in ("parameters", "states", "inputs") if name in getattr(model, s))
        edits[f"{section}.{name}.range"] = [low, high]
        initial = model.parameters[name].initial if section == "parameters" else None
        if initial is not None and not low <= initial <= high:
            edits[f"{section}.{name}.initial"] = None
    return edits


def round_to(value: float, digits: int, up: bool) -> float:
    if value == 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - digits + 1)
    return float(f"{(math.ceil(value / unit - 1e-9) if up else math.floor(value / unit + 1e-9)) * unit:.12g}")

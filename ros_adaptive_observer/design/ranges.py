"""A model's ranges by name, and the edits that change them."""

import math
from typing import Any

from ..model.model import Model

Ranges = dict[str, tuple[float, float]]


def declared_ranges(model: Model) -> Ranges:
    return {name: q.range for name, q in {**model.parameters, **model.states, **model.inputs}.items()}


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

"""The derived quantities that depend on the parameters alone, with their error bars.

A ratio can be well known where each of its two terms is `confounded`.
"""

import casadi as ca
import numpy as np

from ..model.model import Model
from .results import ParameterEstimate


def derived_constants(model: Model, learned: ParameterEstimate) -> dict[str, dict[str, float]]:
    """The `value` and `std` of each, by name."""
    if not model.has_equations or not model.derived:
        return {}
    plant = model.plant
    motion = ca.vertcat(plant.x, plant.u)
    found = {}
    for name, expression in zip(model.derived, ca.vertsplit(plant.derived), strict=True):
        if ca.depends_on(expression, motion):
            continue
        evaluate = ca.Function("derived", [plant.theta], [expression, ca.gradient(expression, plant.theta)])
        value, gradient = (part.full().ravel() for part in evaluate(learned.values))
        variance = gradient @ learned.covariance @ gradient
        found[name] = {"value": float(value[0]), "std": float(np.sqrt(np.maximum(variance, 0)))}
    return found

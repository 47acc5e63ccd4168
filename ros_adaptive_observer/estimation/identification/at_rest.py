"""What a plant that never moved still shows: the bias of a sensor, as of a gyro.

Every other parameter is then fitted to noise alone, and may be anywhere in its range.
"""

import functools

import casadi as ca
import numpy as np

from ...model.model import Model
from ...model.plant import dependencies
from ..data.windows import COUNT, MEAN, VARIANCE
from ..inference.quadratic import inverse
from .fit import Fit


@functools.lru_cache(4)
def sensor_biases(model: Model) -> np.ndarray:
    """Tells for each parameter whether it only adds a constant to outputs, or to rates that are integrated.

    A load in an equation that has its own state is no such bias. At rest, friction may be holding it.
    """
    plant = model.plant
    slopes = ca.jacobian(ca.vertcat(plant.f, plant.h), plant.theta)
    signals = ca.vertcat(plant.x, plant.u)
    is_additive = [not ca.depends_on(slope, signals) for slope in ca.horzsplit(slopes)]
    has_its_own_state = np.diag(dependencies(plant.f, plant.x))
    is_a_load = dependencies(plant.f, plant.theta)[has_its_own_state].any(axis=0)
    return np.asarray(np.array(is_additive, bool) & ~is_a_load)


def further_variances(fit: Fit, biases: np.ndarray) -> np.ndarray:
    """Per parameter and in its units, what the fit's own variance of each of the `biases` leaves out."""
    coordinates = fit.problem.replayer.coordinates
    theta = coordinates.theta(fit.estimate)
    variances = np.zeros(len(theta))
    variances[biases] = _from_the_other_parameters(fit, biases) * coordinates.slope(theta)[biases] ** 2
    variances[biases] += _from_the_inputs_noise(fit, biases, theta)
    return variances


def _from_the_other_parameters(fit: Fit, biases: np.ndarray) -> np.ndarray:
    """In squared half-ranges, where each of those is off by one half-range."""
    information = fit.total.information
    moves = inverse(information[biases][:, biases]) @ information[biases][:, ~biases]
    return np.asarray(np.square(moves).sum(axis=1))


def _from_the_inputs_noise(fit: Fit, biases: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """At rest, all that an input does is noise. A bias takes up the mean of it."""
    plant = fit.problem.model.plant
    moments = fit.problem.moments[:, : plant.u.numel()]
    equations = ca.vertcat(plant.f, plant.h)
    slopes = plant.function(ca.jacobian(equations, plant.theta), ca.jacobian(equations, plant.u))
    state = fit.problem.windows[-1].first_state
    per_parameter, per_input = (np.nan_to_num(one.full()) for one in slopes(state, moments[MEAN], theta))
    moves = np.linalg.pinv(per_parameter[:, biases]) @ per_input
    return np.asarray(moves**2 @ (moments[VARIANCE] / np.maximum(moments[COUNT], 1)))

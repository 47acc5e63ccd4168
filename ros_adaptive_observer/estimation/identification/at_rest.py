"""What a plant that never moved still shows: the bias of a sensor, as of a gyro.

Every other parameter is then fitted to noise alone, and may be anywhere in its range.
"""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...model.model import Model
from ...model.plant import dependencies
from ..data.windows import COUNT, MEAN, VARIANCE
from ..inference.quadratic import inverse
from .fit import Fit
from .problem import FitProblem

LEAST_NOISE_HALF_RANGES = 1e-9
"""At rest, an input that varies by more is measured. A command does not vary at all."""


def sensor_biases(problem: FitProblem) -> np.ndarray:
    """Tells for each parameter whether it only adds a constant to outputs, or to rates that are measured.

    A constant in any other equation is a load, and at rest friction may be holding it.
    """
    plant = problem.model.plant
    is_noisy = (
        problem.moments[VARIANCE, : plant.u.numel()] > (LEAST_NOISE_HALF_RANGES * plant.inputs.half) ** 2
    )
    structure = _structure(problem.model)
    is_a_measured_rate = structure.only_integrates & structure.inputs[:, is_noisy].any(axis=1)
    return np.asarray(structure.is_additive & ~structure.parameters[~is_a_measured_rate].any(axis=0))


class _Structure(NamedTuple):
    is_additive: np.ndarray
    """Per parameter, whether what it adds depends on no state and no input."""
    only_integrates: np.ndarray
    """Per equation, whether it lacks its own state, and is no balance of forces: that state is no speed."""
    inputs: np.ndarray
    parameters: np.ndarray
    """Whether each equation has each input, and each parameter."""


@functools.lru_cache(4)
def _structure(model: Model) -> _Structure:
    plant = model.plant
    slopes = ca.jacobian(ca.vertcat(plant.f, plant.h), plant.theta)
    signals = ca.vertcat(plant.x, plant.u)
    states = dependencies(plant.f, plant.x)
    return _Structure(
        is_additive=np.array([not ca.depends_on(slope, signals) for slope in ca.horzsplit(slopes)], bool),
        only_integrates=~np.diag(states) & ~states[plant.kinematic].any(axis=0),
        inputs=dependencies(plant.f, plant.u),
        parameters=dependencies(plant.f, plant.theta),
    )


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

"""The pose and the twist that a model publishes, with their covariances from the filter's."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..model.odometry import is_located, pose_and_twist, pose_states
from ..model.publish import POSE_AXES, TWIST_AXES
from .data.noise import declared_input_variances
from .data.timeline import shortest_gap
from .plant_engine import PlantEngine
from .state.stopped_inputs import stopped_variances

FIXED_AXIS_VARIANCE = 1e-6
"""Of an axis that the model leaves at 0. Those who read an Odometry invert its covariances."""
LEAST_VARIANCE = 1e-12
ROUNDING_SHARE = 1e-9
"""Each variance is raised by both of these, so that rounding cannot make a covariance singular."""
USUAL_PLACING_VARIANCES = (0.25, 0.25, 0.25, 0.07, 0.07, 0.07)
"""Of a pose that is set by hand, and states none. They are those that RViz sends."""
_AXES = len(POSE_AXES)


class Motion(NamedTuple):
    """Each vector has the six axes of model/publish.py, and each covariance is 6 by 6."""

    pose: np.ndarray
    twist: np.ndarray
    pose_covariance: np.ndarray
    twist_covariance: np.ndarray


class Odometer:
    """Reads the motion from an engine's estimates. The model has a `publish.odometry`."""

    def __init__(self, engine: PlantEngine) -> None:
        self._engine = engine
        model = engine.model
        plant = model.plant
        odometry = model.publish.odometry
        assert odometry is not None
        motion = pose_and_twist(model)
        slopes = ca.jacobian(motion, ca.vertcat(plant.x, plant.theta, plant.u))
        self._evaluate = plant.function(ca.densify(ca.horzcat(motion, slopes)))
        self._input_variances = declared_input_variances(model)
        self._patience = shortest_gap(model)
        is_given = [axis in odometry.pose for axis in POSE_AXES] + [
            axis in odometry.twist for axis in TWIST_AXES
        ]
        self._least_variances = np.where(is_given, LEAST_VARIANCE, FIXED_AXIS_VARIANCE)
        self._located = is_located(model)
        self.pose_states = pose_states(model)

    def knows_the_position(self, vector: np.ndarray) -> bool:
        """Tells whether a fix or the user has placed the base. Until then its position is mid-range."""
        return bool(self._located(vector[self._engine.layout["state_std"]]))

    def pose(self, vector: np.ndarray) -> np.ndarray:
        return self._values_and_slopes(vector)[:_AXES, 0]

    def motion(self, vector: np.ndarray) -> Motion:
        """Returns the motion for a vector from `Engine.step`."""
        found = self._values_and_slopes(vector)
        values = found[:, 0]
        states = len(self._engine.model.states)
        of_the_estimate = self._engine.joint_covariance(vector)
        of_the_estimate[states:, states:] += self._engine.learned.bias_covariance
        per_estimate, per_input = np.hsplit(np.nan_to_num(found[:, 1:]), [len(of_the_estimate)])
        covariance = per_estimate @ of_the_estimate @ per_estimate.T
        covariance += per_input * self._variances_of_the_inputs(vector) @ per_input.T
        covariance = (covariance + covariance.T) / 2
        covariance += np.diag(self._least_variances + ROUNDING_SHARE * np.diag(covariance))
        return Motion(values[:_AXES], values[_AXES:], covariance[:_AXES, :_AXES], covariance[_AXES:, _AXES:])

    def place(self, pose: np.ndarray, variances: np.ndarray) -> bool:
        """Sets the states that are axes of the pose. Returns False where there is no state yet."""
        states = {}
        for axis, index in self.pose_states.items():
            k = POSE_AXES.index(axis)
            states[index] = (float(pose[k]), float(variances[k]) or USUAL_PLACING_VARIANCES[k])
        return self._engine.place(states)

    def _variances_of_the_inputs(self, vector: np.ndarray) -> np.ndarray:
        at = self._engine.layout
        ages = vector[at["t"]] - vector[at["u_time"]]
        if not (ages > self._patience).any():
            return self._input_variances
        return self._input_variances + stopped_variances(self._engine.model, ca.DM(ages)).full().ravel()

    def _values_and_slopes(self, vector: np.ndarray) -> np.ndarray:
        at = self._engine.layout
        inputs = np.nan_to_num(vector[at["u"]])
        return np.asarray(self._evaluate(vector[at["state"]], inputs, self._engine.learned.values).full())

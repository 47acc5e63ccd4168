"""Each state's process noise Q, as a variance per second. Every array here has the shape (states,)."""

import numpy as np

from ...model.model import Model
from ...model.plant import Plant

WIDEST_SQUARED_REACHES_PER_WINDOW = 2
"""The widest process noise adds this much variance in a default window, so a state can cross its reach."""
NEGLIGIBLE_SHARE = 1e-12
"""Of the widest process noise. It is about the rounding error of a long sum."""


def widest(plant: Plant) -> np.ndarray:
    """Returns the largest Q that is ever used. It is 0 for a kinematic state, whose equation is exact."""
    Q = plant.state_reach**2 * WIDEST_SQUARED_REACHES_PER_WINDOW / plant.model.default_window
    return np.where(plant.kinematic, 0, Q)


def negligible(plant: Plant) -> np.ndarray:
    """Returns the Q below which a state's error bar would not cover rounding and the integrator."""
    return NEGLIGIBLE_SHARE * widest(plant)


def least(model: Model) -> np.ndarray:
    """Returns the Q of an exact model: what it declares, and else a negligible one."""
    return declared_or(model, negligible(model.plant))


def undeclared(model: Model) -> np.ndarray:
    """Tells for each state whether the model leaves its process noise to be chosen."""
    return np.array([state.process_noise is None for state in model.states.values()])


def declared_or(model: Model, Q: np.ndarray) -> np.ndarray:
    """Returns the Q that each state declares, or its entry of `Q` if it declares none."""
    declared = [(state.process_noise or 0) ** 2 for state in model.states.values()]
    return np.where(undeclared(model), Q, declared)


def learns_process_noise(model: Model) -> np.ndarray:
    """Tells for each state whether its process noise is learned: it is neither declared nor kinematic."""
    return undeclared(model) & ~model.plant.kinematic

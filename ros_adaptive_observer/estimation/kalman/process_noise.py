"""Each state's process noise Q, as a variance per second. Every array here has the shape (states,)."""

import numpy as np

from ...model.model import Model

WIDEST_SQUARED_HALF_RANGES_PER_WINDOW = 2
"""The widest process noise adds this much variance in a default window, so a state can cross its range."""


def widest(model: Model) -> np.ndarray:
    """Returns the largest Q that is ever used. It is 0 for a kinematic state, whose equation is exact."""
    plant = model.plant
    Q = plant.states.half**2 * WIDEST_SQUARED_HALF_RANGES_PER_WINDOW / model.default_window
    return np.where(plant.kinematic, 0, Q)


def undeclared(model: Model) -> np.ndarray:
    """Tells for each state whether the model leaves its process noise to be chosen."""
    return np.array([state.process_noise is None for state in model.states.values()])


def declared_or(model: Model, Q: np.ndarray) -> np.ndarray:
    """Returns the Q that each state declares, or its entry of `Q` if it declares none."""
    declared = [(state.process_noise or 0) ** 2 for state in model.states.values()]
    return np.where(undeclared(model), Q, declared)

"""Each state's process noise Q, as a variance per second."""

import numpy as np

from ...model.model import Model


def widest(model: Model) -> np.ndarray:
    """The Q that lets the states wander over their ranges within a window. Kinematics are exact."""
    plant = model.plant
    return ~plant.kinematic * plant.states.half**2 * 2 / model.default_window


def undeclared(model: Model) -> np.ndarray:
    return np.array([state.process_noise is None for state in model.states.values()])


def declared_or(model: Model, Q: np.ndarray) -> np.ndarray:
    """`Q`, but for the states that declare their own."""
    return np.where(
        undeclared(model), Q, [(state.process_noise or 0) ** 2 for state in model.states.values()]
    )

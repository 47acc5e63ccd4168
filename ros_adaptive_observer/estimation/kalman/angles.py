"""States that are angles. A filter counts their turns, and only what it publishes is wrapped."""

import math

import numpy as np

from ...model.plant import Plant

LINEAR_ANGLE_STD = 0.5
"""In radians. A tangent says little of a sine over more than this."""
DIRECTIONS = 8
"""An unknown angle is tried in this many directions, so that one is well within that of the truth."""


def wrapped(angles: np.ndarray) -> np.ndarray:
    """Returns the same angles within [−π, π)."""
    return (angles + math.pi) % (2 * math.pi) - math.pi


def nearest_turn(plant: Plant, states: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Returns `states`, with each angle moved by whole turns to within half a turn of `reference`."""
    return np.where(plant.angles, reference + wrapped(states - reference), states)


def first_std(plant: Plant) -> np.ndarray:
    """Returns each state's σ at the start of a run over stored rows.

    Such a run starts from the tracker's state, whose hidden angles have been found (state/hypotheses.py).
    """
    return np.where(plant.hidden_angles, LINEAR_ANGLE_STD, plant.states.half)

"""Limits the process noise of hidden states, which the likelihood cannot judge well.

A fit can explain any equation's error by bending a hidden state, and so make a battery's charge follow the
voltage within seconds. But a hidden state is known mainly through its own equation. So its noise may account
for only a small part of how it moves.
"""

import itertools
from collections.abc import Sequence

import casadi as ca
import numpy as np

from ...model.model import Model
from ..data.windows import Window
from ..kalman.disturbances import seen_directly

MAX_NOISE_SHARE = 0.25
"""Of the root mean square of a hidden state's moves from one window to the next."""


def most_process_noise(model: Model, windows: Sequence[Window], A: np.ndarray) -> np.ndarray:
    """Per state, with the sensors' lags; infinite where there is no limit. `A` is ∂f/∂x at a few points."""
    most = np.full(A.shape[1], np.inf)
    pairs = [(first, second) for first, second in itertools.pairwise(windows) if second.follows(first)]
    if not pairs:
        return most
    moves = np.array([second.first_state - first.first_state for first, second in pairs])
    seconds = np.array([first.duration for first, _ in pairs])
    for i in _driven_hidden_states(model):
        decay_rate = -A[:, i, i].mean()
        # White noise adds up for about this long, before the state's own decay undoes it.
        adding_seconds = np.minimum(seconds, 1 / (2 * decay_rate)) if decay_rate > 0 else seconds
        most[i] = MAX_NOISE_SHARE**2 * np.sum(moves[:, i] ** 2) / adding_seconds.sum()
    return most


def _driven_hidden_states(model: Model) -> list[int]:
    """A state that neither an input nor another state drives, such as a drift, moves by its noise alone."""
    plant = model.plant
    states = ca.vertsplit(plant.x)
    driven = []
    for i, is_seen in enumerate(seen_directly(model)[: len(states)]):
        drivers = ca.vertcat(plant.u, *states[:i], *states[i + 1 :])
        if not is_seen and drivers.numel() and ca.depends_on(plant.f[i], drivers):
            driven.append(i)
    return driven

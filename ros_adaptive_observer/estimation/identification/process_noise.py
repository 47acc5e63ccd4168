"""The process noise Q that gives a Kalman filter the memory τ.

State i gets Qᵢ = 1/(τ·Wᵢᵢ), where W is the observability Gramian over τ, weighted by R⁻¹ and averaged over
the motion. The outputs can just show that much noise within τ, whatever the units are.
"""

import casadi as ca
import numpy as np

from ...model.model import Model
from ..kalman.observability import Lineariser, visibility
from ..kalman.process_noise import declared_or, undeclared


class ProcessNoiseForMemory:
    """`working` has the states of `model`, and then those of any sensors with a lag."""

    def __init__(self, model: Model, working: Model) -> None:
        self._model = working
        plant = working.plant
        A = ca.jacobian(plant.f, plant.x)
        self._lineariser = Lineariser(plant)
        self._gets_noise = ~plant.kinematic & ~_hidden_lags(model, working, A)
        self.matters = bool((self._gets_noise & undeclared(working)).any())
        """Whether the memory changes the filter at all."""

    def at(
        self, x: np.ndarray, u: np.ndarray, theta: np.ndarray, weights: np.ndarray, memory: float
    ) -> np.ndarray:
        """Q for a motion through the rows of `x` and `u`. `weights` is each output's rate over its R."""
        half = self._model.plant.states.half
        A, H = self._lineariser.at(x, u, theta)
        observability = visibility(A, H * np.sqrt(weights)[:, None], memory)
        Q = half**2 / np.fmax(observability, 1) / memory
        return declared_or(self._model, np.where(self._gets_noise, Q, 0.0))


def _hidden_lags(model: Model, working: Model, A: ca.SX) -> np.ndarray:
    """Per state, whether it only follows its input: it is hidden, stable, uses no other and is no speed."""
    plant = working.plant
    uses = ca.DM(A.sparsity(), 1).full() > 0
    uses_another = (uses & ~np.eye(len(uses), dtype=bool)).any(axis=1)
    is_a_speed = uses[plant.kinematic].any(axis=0)
    stable = np.fmax.reduce(plant.probe(ca.diag(A))) < 0
    hidden = np.append(~model.plant.measured, np.ones(len(uses) - len(model.states), bool))
    return hidden & stable & ~uses_another & ~is_a_speed

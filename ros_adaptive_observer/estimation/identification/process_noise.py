"""The process noise Q that gives a Kalman filter the memory τ.

State i gets Qᵢ = 1/(τ·Wᵢᵢ), where W is the observability Gramian over τ, weighted by R⁻¹ and averaged over
the motion. The outputs can just show that much noise within τ, whatever the units are.
"""

import math

import casadi as ca
import numpy as np

from ...model.model import Model
from ..kalman.process_noise import declared_or, undeclared

_SPARE_DOUBLINGS = 4
"""The Gramian starts from a step that is 2⁴ times shorter than the fastest pole's time constant."""


class ProcessNoiseForMemory:
    """`working` has the states of `model`, and then those of any sensors with a lag."""

    def __init__(self, model: Model, working: Model) -> None:
        self._model = working
        plant = working.plant
        A = ca.jacobian(plant.f, plant.x)
        H = ca.jacobian(plant.h, plant.x)
        self._jacobians = plant.function(ca.densify(ca.vec(ca.vertcat(A, H).T)))
        self._gets_noise = ~plant.kinematic & ~_hidden_lags(model, working, A)
        self.matters = bool((self._gets_noise & undeclared(working)).any())
        """Whether the memory changes the filter at all."""

    def at(
        self, x: np.ndarray, u: np.ndarray, theta: np.ndarray, weights: np.ndarray, memory: float
    ) -> np.ndarray:
        """Q for a motion through the rows of `x` and `u`. `weights` is each output's rate over its R."""
        half = self._model.plant.states.half
        states = len(half)
        jacobians = self._jacobians(x.T, u.T, theta).full().T
        jacobians = np.where(np.isfinite(jacobians), jacobians, 0).reshape(len(x), -1, states) * half
        A = jacobians[:, :states] / half[:, None]
        H = jacobians[:, states:] * np.sqrt(weights)[:, None]
        observability = np.diagonal(gramian(A, H, memory), axis1=1, axis2=2).mean(axis=0)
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


def gramian(A: np.ndarray, H: np.ndarray, span: float) -> np.ndarray:
    """∫ exp(At)ᵀ HᵀH exp(At) dt over `span` seconds, for A[point, state, state] and H[point, output, state].

    Poles above 1/span are shifted to it. The integral over a short step is doubled until it covers the span.
    """
    eye = np.eye(A.shape[1])
    poles = np.linalg.eigvals(A)
    A = A - np.maximum(poles.real.max(axis=1) - 1 / span, 0)[:, None, None] * eye
    doublings = _SPARE_DOUBLINGS + math.ceil(math.log2(1 + span * np.abs(poles).max()))
    seconds = span / 2**doublings
    step = A * seconds
    half_transition = eye + step / 2 @ (eye + step / 4 @ (eye + step / 6))
    transition = half_transition @ half_transition
    H_midway = H @ half_transition
    W = H_midway.transpose(0, 2, 1) @ H_midway * seconds
    with np.errstate(all="ignore"):
        for _ in range(doublings):
            W = W + transition.transpose(0, 2, 1) @ W @ transition
            transition = transition @ transition
    return W

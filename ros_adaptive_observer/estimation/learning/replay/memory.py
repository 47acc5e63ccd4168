"""The process noise that gives a filter the memory τ: the time for which it trusts the model.

State i gets 1/(τ·Wᵢᵢ), where W is the observability Gramian over τ, weighted by R⁻¹ and averaged over the
motion. That is the wander whose effect on the outputs can just be seen within τ, in any units.
"""

import math

import casadi as ca
import numpy as np

from ....model.model import Model
from ...kalman.process_noise import declared_or, undeclared


class Wander:
    """For a `working` model, which has the states of `model` and then any of its sensors."""

    def __init__(self, model: Model, working: Model) -> None:
        self._model, plant = working, working.plant
        A = ca.jacobian(plant.f, plant.x)
        self._slopes = plant.function(ca.densify(ca.vec(ca.vertcat(A, ca.jacobian(plant.h, plant.x)).T)))
        # A hidden, stable state that uses no other and is no speed follows its input, as a lag does.
        uses = ca.DM(A.sparsity(), 1).full() > 0
        alone = ~(uses & ~np.eye(len(uses), dtype=bool)).any(axis=1)
        stable = np.fmax.reduce(plant.probe(ca.diag(A))) < 0
        hidden = np.append(~model.plant.measured, np.ones(len(uses) - len(model.states), bool))
        lags = alone & stable & hidden & ~uses[plant.kinematic].any(axis=0)
        self._wanders = ~plant.kinematic & ~lags
        self.matters = bool((self._wanders & undeclared(working)).any())
        """Whether the memory changes the filter at all."""

    def at(
        self, x: np.ndarray, u: np.ndarray, theta: np.ndarray, weights: np.ndarray, memory: float
    ) -> np.ndarray:
        """Q, for a motion through the rows of `x` and `u`. `weights` is each output's rate over its R."""
        half, slopes = self._model.plant.states.half, self._slopes(x.T, u.T, theta).full().T
        slopes = np.where(np.isfinite(slopes), slopes, 0).reshape(len(x), -1, len(half)) * half
        A, H = slopes[:, : len(half)] / half[:, None], slopes[:, len(half) :] * np.sqrt(weights)[:, None]
        seen = np.diagonal(gramian(A, H, memory), axis1=1, axis2=2).mean(axis=0)
        return declared_or(self._model, self._wanders * half**2 / np.fmax(seen, 1) / memory)


def gramian(A: np.ndarray, H: np.ndarray, span: float) -> np.ndarray:
    """∫ exp(At)ᵀ HᵀH exp(At) dt over `span`, for each of a stack. Poles above 1/span are shifted to it."""
    eye, poles = np.eye(A.shape[1]), np.linalg.eigvals(A)
    A = A - np.maximum(poles.real.max(axis=1) - 1 / span, 0)[:, None, None] * eye
    doublings = 4 + math.ceil(math.log2(1 + span * np.abs(poles).max()))
    step = A * (span / 2**doublings)
    half = eye + step / 2 @ (eye + step / 4 @ (eye + step / 6))
    F, seen = half @ half, H @ half
    W = seen.transpose(0, 2, 1) @ seen * (span / 2**doublings)
    with np.errstate(all="ignore"):
        for _ in range(doublings):
            W, F = W + F.transpose(0, 2, 1) @ W @ F, F @ F
    return W

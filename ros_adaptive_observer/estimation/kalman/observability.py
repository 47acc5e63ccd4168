"""How much the outputs show of each state: the observability Gramian of the plant's linearisation."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...kernels import Evaluator
from ...model.plant import Plant
from ...model.sensors import Slack

_SPARE_DOUBLINGS = 4
"""The Gramian starts from a step that is 2⁴ times shorter than the fastest pole's time constant."""


class Linearisation(NamedTuple):
    """The plant's slopes at several points, with each state in half-ranges."""

    A: np.ndarray
    """∂f/∂x, with the shape (points, states, states)."""
    H: np.ndarray
    """∂h/∂x, with the shape (points, outputs, states)."""


class Lineariser:
    def __init__(self, plant: Plant) -> None:
        self._half = plant.states.half
        is_slack = [isinstance(state, Slack) for state in plant.model.states.values()]
        self._takes_up_backlash = np.where(is_slack, self._half, 0)
        slopes = ca.jacobian(ca.vertcat(plant.f, plant.h), plant.x)
        self._slopes = Evaluator(plant.function(ca.vec(slopes.T)))

    def at(self, x: np.ndarray, u: np.ndarray, theta: np.ndarray) -> Linearisation:
        """`x` and `u` have a row for each point. Backlash counts as taken up, as it is most of the time."""
        x = x + self._takes_up_backlash
        half = self._half
        states = len(half)
        slopes = self._slopes(x, u, theta)
        slopes = np.where(np.isfinite(slopes), slopes, 0).reshape(len(x), -1, states) * half
        return Linearisation(slopes[:, :states] / half[:, None], slopes[:, states:])


def visibility(A: np.ndarray, H: np.ndarray, span: float) -> np.ndarray:
    """Per state, the diagonal of the Gramian, averaged over the points.

    It is also the variance that white noise of unit size in that state's equation adds to the outputs.
    """
    return np.diagonal(gramian(A, H, span), axis1=1, axis2=2).mean(axis=0)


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

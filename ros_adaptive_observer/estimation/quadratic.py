"""Gauss-Newton models of a cost in θ, and the constrained step on one."""

import signal
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import osqp
from scipy import sparse

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The cost θᵀΨθ − 2 targetᵀθ, with Ψ the `information`."""

    information: np.ndarray
    target: np.ndarray

    @staticmethod
    def zero(size: int) -> "Quadratic":
        return Quadratic(np.zeros((size, size)), np.zeros(size))

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.information + other.information, self.target + other.target)

    def __mul__(self, weight: float) -> "Quadratic":
        return self if weight == 1 else Quadratic(self.information * weight, self.target * weight)

    def plus(self, others: Iterable["Quadratic"]) -> "Quadratic":
        return sum(others, self)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """Half the cost's slope at θ, pointing downhill."""
        return self.target - self.information @ theta


def firm(information: np.ndarray) -> np.ndarray:
    """The matrix with its diagonal raised just past rounding, so that it stays positive definite."""
    return information * (1 + _ROUNDING * np.eye(len(information)))


def solve(information: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(firm(information), right)


def box_step(information: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The d in [low, high] that minimises dᵀ·information·d − 2·gradientᵀd."""
    free_step = solve(information, gradient)
    if ((low <= free_step) & (free_step <= high)).all():
        return free_step
    H = firm(information)
    # Clipping usually finds the right bounds. Where the optimality conditions say it has not, OSQP does.
    step, optimal = _on_bounds(H, gradient, low, high, free_step < low, free_step > high)
    if optimal:
        return step
    rough, multipliers = _quadratic_program(H, free_step, low, high)
    active = np.abs(multipliers) > 1e-6 * np.abs(multipliers).max()
    exact, _ = _on_bounds(H, gradient, low, high, active & (multipliers < 0), active & (multipliers > 0))
    return min((exact, rough, step, 0 * step), key=lambda d: d @ H @ d - 2 * gradient @ d)


def _on_bounds(
    H: np.ndarray,
    gradient: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    at_low: np.ndarray,
    at_high: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """The minimum with the given entries on their bounds, and whether it solves the whole problem."""
    step, free = at_low * low + at_high * high, ~(at_low | at_high)
    step[free] = np.linalg.solve(H[free][:, free], (gradient - H @ step)[free])
    push, inside = gradient - H @ step, np.clip(step, low, high)
    return inside, bool((inside == step).all() and (push[at_low] <= 0).all() and (push[at_high] >= 0).all())


def _quadratic_program(
    H: np.ndarray, free_step: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step and the bounds' multipliers. H can span twelve decades, so OSQP gets the problem whitened:
    the shortest z with low ≤ free_step + W z ≤ high, where W Wᵀ = H⁻¹."""
    W = np.linalg.inv(np.linalg.cholesky(H)).T
    norms, size = np.linalg.norm(W, axis=1), len(H)
    lower, upper = (low - free_step) / norms, (high - free_step) / norms
    scale = max(lower.max(), -upper.min())
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sparse.identity(size, format="csc"),
        np.zeros(size),
        sparse.csc_matrix(W / norms[:, None]),
        np.clip(lower / scale, -1e9, None),
        np.clip(upper / scale, None, 1e9),
        verbose=False,
        eps_abs=1e-7,
        eps_rel=1e-7,
        max_iter=1000,
        adaptive_rho_interval=25,  # by default OSQP goes by the clock, and two runs could differ
    )
    result = solver.solve(raise_error=False)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # it takes Ctrl-C for itself while it runs
        signal.raise_signal(signal.SIGINT)
    if not (np.isfinite(result.x).all() and np.isfinite(result.y).all()):
        return np.zeros(size), np.zeros(size)
    return np.clip(free_step + scale * W @ result.x, low, high), result.y

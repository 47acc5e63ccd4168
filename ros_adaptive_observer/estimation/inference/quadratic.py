"""Gauss-Newton models of a cost in θ, and the constrained step on one."""

import functools
import importlib
import signal
from dataclasses import dataclass

import numpy as np

RELATIVE_RIDGE = 1e-12
"""About what is left of double precision after a sum over thousands of rows."""
SOLVER_TOLERANCE = 1e-10
MAX_CHANGES_WITHOUT_THE_SOLVER = 16
"""Of the set of bounds that a step touches. So many take about as long as OSQP does."""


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

    def at(self, theta: np.ndarray) -> float:
        return float(theta @ self.information @ theta - 2 * self.target @ theta)

    def gradient(self, theta: np.ndarray) -> np.ndarray:
        """Half the cost's slope at θ, pointing downhill."""
        return self.target - self.information @ theta


def firm(information: np.ndarray) -> np.ndarray:
    """The matrix with its diagonal raised just past rounding, so that it stays positive definite."""
    return information * _raised(information.shape[-1])


@functools.cache
def _raised(size: int) -> np.ndarray:
    return 1 + RELATIVE_RIDGE * np.eye(size)


def solve(information: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(firm(information), right)


def inverse(information: np.ndarray) -> np.ndarray:
    return np.linalg.inv(firm(information))


def box_step(information: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The d in [low, high] that minimises dᵀ·information·d − 2·gradientᵀd."""
    free_step = solve(information, gradient)
    if ((low <= free_step) & (free_step <= high)).all():
        return free_step
    H, clipped = firm(information), np.clip(free_step, low, high)
    # Clipping finds nearly the right bounds. Where a few changes to them do not give the optimum, OSQP does.
    step, optimal = _polished(H, gradient, low, high, clipped, MAX_CHANGES_WITHOUT_THE_SOLVER)
    if not optimal:
        step, _ = _polished(H, gradient, low, high, _quadratic_program(H, free_step, low, high), 4 * len(H))
    return step


def load_the_solver() -> None:
    """Imports OSQP now. That takes a tenth of a second, for which a live learner could not pause later."""
    importlib.import_module("osqp")


def _polished(
    H: np.ndarray, gradient: np.ndarray, low: np.ndarray, high: np.ndarray, step: np.ndarray, changes: int
) -> tuple[np.ndarray, bool]:
    """The exact minimum on the bounds that `step` touches, with up to that many changes to their set; and
    whether it solves the whole problem. OSQP's own polishing gives up where that set is not quite right."""
    held = (step <= low) | (step >= high)
    for _ in range(changes):
        move = np.zeros(len(step))
        move[~held] = np.linalg.solve(H[~held][:, ~held], (gradient - H @ step)[~held])
        end = np.where(move > 0, high, low)
        room = np.divide(end - step, move, np.full(len(step), np.inf), where=move != 0)
        step = np.clip(step + min(room.min(), 1) * move, low, high)
        if room.min() < 1:
            step[room.argmin()], held[room.argmin()] = end[room.argmin()], True
            continue
        inward = held * (gradient - H @ step) * np.where(step <= low, 1, -1) / np.sqrt(np.diag(H))
        if inward.max() <= 0:
            return step, True
        held[inward.argmax()] = False
    return step, False


def _quadratic_program(H: np.ndarray, free_step: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """H can span twelve decades, so OSQP gets the problem whitened: the shortest z with
    low ≤ free_step + W z ≤ high, where W Wᵀ is H⁻¹, scaled so that clipping would give ‖z‖ = 1."""
    import osqp
    from scipy import sparse

    root, size = np.linalg.cholesky(H).T, len(H)
    W = np.linalg.inv(root) * np.linalg.norm(root @ (np.clip(free_step, low, high) - free_step))
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sparse.identity(size, format="csc"),
        np.zeros(size),
        sparse.csc_matrix(W),
        low - free_step,
        high - free_step,
        verbose=False,
        eps_abs=SOLVER_TOLERANCE,
        eps_rel=SOLVER_TOLERANCE,
        max_iter=500,
        adaptive_rho_interval=25,  # by default OSQP goes by the clock, and two runs could differ
    )
    result = solver.solve(raise_error=False)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # it takes Ctrl-C for itself while it runs
        signal.raise_signal(signal.SIGINT)
    return np.clip(free_step + W @ np.nan_to_num(result.x), low, high)

"""The matrix inequalities of a certificate. Each function returns matrices that must be negative definite.

The error obeys dx̃/dt = M x̃ with M = Σₖ Jₖ(I − lₖC) − LC, for Jacobians K₁ₖ ≤ Jₖ ≤ K₂ₖ and the effective
gain L. With R = PL, N = PM and He(N) = N + Nᵀ, a certificate has two conditions for every such M:

    decay:  He(N) + 2αP ≺ 0
    disc:   [[He(N), Nᵀ/√r], [N/√r, −P]] ≺ 0,   which keeps the poles in |s + r| < r.

The vertex form states them at each corner of the bounds. The multiplier form writes M x̃ = M₀x̃ + Bw about
the middle of the bounds, with wᵢ = Σ δ·ρ·zᵀx̃ over the uncertain entries of row i: |δ| ≤ 1, ρ is an entry's
half-width and zᵀ its row of I − lₖC. For any λ > 0 per entry, Cauchy-Schwarz gives μᵢwᵢ² ≤ Σ λ(zᵀx̃)² where
1/μᵢ = Σ ρ²/λ, and the S-procedure adds that to both conditions. This is the inequality with a multiplier
per entry after a Schur complement, so its size grows with the states and not with the entries.

A nonlinear output adds a row to the first Jacobian, and enters through its column of L. So with L = [Lₗ Lₙ],
N = [P, −PLₙ]·Σₖ Jₖ(I − lₖC) − PLₗC, which is still linear in P and R.

The disc is where Euler's method is stable. It leaves out lightly damped modes that Runge-Kutta integrates
well. The step form demands instead that one Runge-Kutta step of length h shrink ‖x̃‖_P by e^(−αh). Each stage
has a w of its own, so the Jacobian may differ from one to the next. It is linear in P for a given L.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.integrator import STEP_SLACK

MAX_VERTEX_ENTRIES = 10


@dataclass(frozen=True, eq=False)
class ErrorSystem:
    """The set of matrices M, apart from L. The bounds have a row per state, then one per nonlinear output."""

    low: np.ndarray
    high: np.ndarray
    leftover: np.ndarray
    """I − lₖC per group."""
    C: np.ndarray

    @cached_property
    def entries(self) -> tuple[np.ndarray, ...]:
        """The group, row and column of each uncertain entry, in row-major order."""
        return np.nonzero(self.high > self.low)

    @cached_property
    def radii(self) -> np.ndarray:
        return (self.high - self.low)[self.entries] / 2

    @cached_property
    def directions(self) -> np.ndarray:
        """zᵀ per uncertain entry."""
        return self.leftover[self.entries[0], self.entries[2]]

    @cached_property
    def rows(self) -> np.ndarray:
        """Per row that has an uncertain entry, which of the entries are in it."""
        return np.unique(self.entries[1])[:, None] == self.entries[1]

    @cached_property
    def middle(self) -> np.ndarray:
        return np.asarray(((self.low + self.high) / 2 @ self.leftover).sum(axis=0))

    @cached_property
    def corners(self) -> np.ndarray:
        count = self.radii.size
        signs = np.array(list(itertools.product((-1.0, 1.0), repeat=count))).reshape(2**count, count)
        steps = np.zeros((count, *self.middle.shape))
        steps[np.arange(count), self.entries[1]] = self.radii[:, None] * self.directions
        return self.middle + np.tensordot(signs, steps, 1)

    @cached_property
    def seen(self) -> np.ndarray:
        """The slopes of all the outputs that L weighs, at the middle of the bounds."""
        return np.vstack([self.C, self.middle[self.C.shape[1] :]])

    def weigh(self, P: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W and V such that N = W·G − V, where G is `middle` or one of the `corners`."""
        return np.hstack([P, -R[:, len(self.C) :]]), R[:, : len(self.C)] @ self.C

    def about_middle(self, P: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """PM₀ and PB."""
        W, V = self.weigh(P, R)
        return W @ self.middle - V, W[:, np.unique(self.entries[1])]

    def row_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """The largest μ per row that the λ of its entries allow."""
        return 1 / ((self.radii**2 / multipliers) @ self.rows.T)


def vertex_conditions(
    system: ErrorSystem, P: np.ndarray, R: np.ndarray, decay_rate: float, radius: float
) -> list[np.ndarray]:
    """The decay condition and the disc condition, each as a stack with a matrix per corner."""
    W, V = system.weigh(P, R)
    N = W @ system.corners - V
    transposed, root = N.swapaxes(1, 2), np.sqrt(radius)
    disc = np.block([[N + transposed, transposed / root], [N / root, np.broadcast_to(-P, N.shape)]])
    return [N + transposed + 2 * decay_rate * P, disc]


def multiplier_conditions(
    system: ErrorSystem,
    P: np.ndarray,
    R: np.ndarray,
    decay_rate: float,
    radius: float,
    per_entry: np.ndarray,
    per_row: np.ndarray,
) -> list[np.ndarray]:
    """The decay condition and the disc condition. Each takes its own row of λ and of μ."""
    (N, PB), Z, root = system.about_middle(P, R), system.directions, np.sqrt(radius)
    first, second = (N + N.T + (Z.T * weights) @ Z for weights in per_entry)
    decay = np.block([[first + 2 * decay_rate * P, PB], [PB.T, -np.diag(per_row[0])]])
    disc = np.block(
        [[second, PB, N.T / root], [PB.T, -np.diag(per_row[1]), PB.T / root], [N / root, PB / root, -P]]
    )
    return [decay[None], disc[None]]


def step_conditions(
    system: ErrorSystem,
    P: np.ndarray,
    L: np.ndarray,
    decay_rate: float,
    radius: float,
    per_entry: np.ndarray,
    per_row: np.ndarray,
) -> list[np.ndarray]:
    """The decay condition, and the step's: at the usual length and at the longest, in (x̃, w₁, ..., w₄)."""
    decay = multiplier_conditions(system, P, P @ L, decay_rate, radius, per_entry, per_row)[0]
    (M, B), n = system.about_middle(np.eye(len(P)), L), len(P)
    start, *pushes = np.split(np.eye(n + 4 * B.shape[1]), n + B.shape[1] * np.arange(4))
    sector = (system.directions.T * per_entry[1]) @ system.directions
    steps = []
    for h in (1 / radius, STEP_SLACK / radius):
        slope, mean, allowance = 0 * start, 0 * start, 0.0
        for w, lead, weight in zip(pushes, (0, 1 / 2, 1 / 2, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6), strict=True):
            stage = start + lead * h * slope
            slope = M @ stage + B @ w
            mean = mean + weight * slope
            allowance = allowance + weight * (stage.T @ sector @ stage - (w.T * per_row[1]) @ w)
        # (‖x̃ + h·mean‖² − e^(−2αh)‖x̃‖²)/h, multiplied out so that nothing cancels at a short step.
        cross, loss = start.T @ P @ mean, -np.expm1(-2 * decay_rate * h) / h
        steps.append(cross + cross.T + h * mean.T @ P @ mean + loss * start.T @ P @ start + allowance)
    return [decay, np.array(steps)]


def margin(matrices: np.ndarray) -> float:
    """Above 0 if all matrices of a stack are negative definite: the room left, at a unit diagonal."""
    diagonal = -np.diagonal(matrices, axis1=-2, axis2=-1)
    if not np.isfinite(matrices).all() or (diagonal <= 0).any():
        return -np.inf
    root = np.sqrt(diagonal)
    scaled = -matrices / root[..., None] / root[..., None, :]
    return float(np.linalg.eigvalsh(scaled).min()) if np.isfinite(scaled).all() else -np.inf

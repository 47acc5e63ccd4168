"""The paper's normalised least-squares law, stepped from one event to the next.

    dθ̂/dt = k_θΓ(b − Ψθ̂),   dΓ/dt = β₁Γ − k_θΓΨΓ

The stack's Ψ and b are constant between events. Then W = Γ⁻¹ and Wθ̂ obey linear equations, whose solution
over h seconds, with a = e^(−β₁h) and c = k_θ(1 − a)/β₁, is exact however stiff the law is:

    W⁺ = aW + cΨ,   θ̂⁺ = θ̂ + c(W⁺)⁻¹(b − Ψθ̂)

While Ψ lacks rank, W relaxes to Γ₀⁻¹ and not to 0, which bounds Γ. Where θ̂⁺ would leave the ranges or the
ball ‖θ‖ ≤ θ̄, the step is projected in the metric of W. The printed law freezes Γ meanwhile, and takes an
implicit step. The sensitivity law does not: its Ψ changes by decades as θ̂ moves, and a Γ that was frozen at
a large one would hold back every parameter for as long as one lies on its bound.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ....model.model import Model

_LOG_MULTIPLIER_RANGE = 40.0
"""The ball's Lagrange multiplier is sought within e to the power of ± this, times the problem's own scale."""
_BISECTIONS = 40
"""This many halvings of that range give the multiplier to about ten digits."""
_MIN_EIGENVALUE = 1e-14
"""At a unit diagonal, a metric's eigenvalues below this are rounding."""
_SOLVER_TOLERANCE = 1e-14
"""The bounded least-squares step is solved to about the precision of a double."""


class _LeastSquares(NamedTuple):
    """The problem of minimising ‖Ad − b‖² over a step d, in half-ranges."""

    A: np.ndarray
    b: np.ndarray


class LeastSquaresLaw:
    theta: np.ndarray
    """θ̂, in the user's units."""
    inverse_gain: np.ndarray
    """W = Γ⁻¹, with the shape (parameters, parameters)."""

    def __init__(self, model: Model) -> None:
        self._settings = model.learning
        self._box = model.plant.parameters
        count = len(model.parameters)
        initial_gain = np.broadcast_to(np.array(model.learning.initial_gain), count)
        self._initial_inverse_gain = np.diag(1 / initial_gain)
        self.inverse_gain = self._initial_inverse_gain
        self.theta = np.array([parameter.start for parameter in model.parameters.values()], float)
        if not self.allows(self.theta):
            self.theta = self.project(self.inverse_gain, np.zeros(count))

    def advance(self, information: np.ndarray, moment: np.ndarray, full_rank: bool, seconds: float) -> None:
        """Steps θ̂ and W over that many seconds. `information` is the stack's Ψ, and `moment` is its b."""
        gain = self._settings.gain
        forgetting = self._settings.forgetting
        forgotten = -math.expm1(-forgetting * seconds)  # 1 − a
        weight = gain * (forgotten / forgetting if forgetting else seconds)  # c
        inverse_gain = (1 - forgotten) * self.inverse_gain + weight * information
        if not full_rank:
            inverse_gain = inverse_gain + forgotten * self._initial_inverse_gain
        push = moment - information @ self.theta
        problem = self._as_least_squares(inverse_gain, weight * push)
        theta = self.theta + self._box.half * np.linalg.lstsq(problem.A, problem.b, rcond=None)[0]
        if self.allows(theta):
            self.theta = theta
            self.inverse_gain = inverse_gain
        elif self._settings.by_sensitivity:
            self.theta = self.project(inverse_gain, weight * push)
            self.inverse_gain = inverse_gain
        else:
            self.theta = self.project(self.inverse_gain + gain * seconds * information, gain * seconds * push)

    def project(self, metric: np.ndarray, push: np.ndarray) -> np.ndarray:
        """Returns the allowed θ̂ + d that minimises ½dᵀ·metric·d − pushᵀd."""
        theta = self._best_in_box(metric, push)
        radius = self._settings.radius
        if radius is None or np.linalg.norm(theta) <= radius:
            return theta
        # The norm falls as the ball's Lagrange multiplier rises, so bisect on its logarithm.
        eye = np.eye(theta.size)
        scale = float(np.trace(metric) + np.linalg.norm(push) / radius)
        low, high = -_LOG_MULTIPLIER_RANGE, _LOG_MULTIPLIER_RANGE
        theta = np.clip(0.0, self._box.low, self._box.high)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            multiplier = scale * math.exp(middle)
            trial = self._best_in_box(metric + multiplier * eye, push - multiplier * self.theta)
            if np.linalg.norm(trial) <= radius:
                theta = trial
                high = middle
            else:
                low = middle
        return theta

    def allows(self, theta: np.ndarray) -> bool:
        """Tells whether `theta` lies within the ranges and the ball."""
        in_box = (self._box.low <= theta).all() and (theta <= self._box.high).all()
        return bool(in_box and np.linalg.norm(theta) <= (self._settings.radius or math.inf))

    def _as_least_squares(self, metric: np.ndarray, push: np.ndarray) -> _LeastSquares:
        """Returns a well-scaled least-squares problem with the same minimum as ½dᵀ·metric·d − pushᵀd."""
        root_diagonal = np.sqrt(np.diag(metric))
        eigenvalues, vectors = np.linalg.eigh(metric / root_diagonal / root_diagonal[:, None])
        singular_values = np.sqrt(np.maximum(eigenvalues, _MIN_EIGENVALUE))
        column_sizes = root_diagonal * self._box.half
        largest = column_sizes.max()
        return _LeastSquares(
            A=singular_values[:, None] * vectors.T * (column_sizes / largest),
            b=vectors.T @ (push / root_diagonal) / singular_values / largest,
        )

    def _best_in_box(self, metric: np.ndarray, push: np.ndarray) -> np.ndarray:
        """Returns what `project` would if there were no ball."""
        box = self._box
        lowest = (box.low - self.theta) / box.half
        highest = (box.high - self.theta) / box.half
        problem = self._as_least_squares(metric, push)
        step = lsq_linear(problem.A, problem.b, (lowest, highest), method="bvls", tol=_SOLVER_TOLERANCE).x
        return np.asarray(np.clip(self.theta + box.half * step, box.low, box.high))

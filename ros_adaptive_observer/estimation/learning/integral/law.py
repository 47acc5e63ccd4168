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

import numpy as np
from scipy.optimize import lsq_linear

from ....model.model import Model


class LeastSquaresLaw:
    """Holds `theta` and `inverse_gain`, which is Γ⁻¹, in the user's units."""

    def __init__(self, model: Model) -> None:
        self._settings, self._box = model.learning, model.plant.parameters
        count = len(model.parameters)
        self._first = np.diag(1 / np.broadcast_to(np.array(model.learning.initial_gain), count))
        self.inverse_gain = self._first
        self.theta = np.array([parameter.start for parameter in model.parameters.values()], float)
        if not self.allows(self.theta):
            self.theta = self.project(self._first, np.zeros(count))

    def advance(self, information: np.ndarray, moment: np.ndarray, full_rank: bool, seconds: float) -> None:
        gain, forgetting = self._settings.gain, self._settings.forgetting
        lost = -math.expm1(-forgetting * seconds)
        weight = gain * (lost / forgetting if forgetting else seconds)
        following = (1 - lost) * self.inverse_gain + weight * information
        if not full_rank:
            following = following + lost * self._first
        push = moment - information @ self.theta
        theta = (
            self.theta + self._box.half * np.linalg.lstsq(*self._squares(following, weight * push), None)[0]
        )
        if self.allows(theta):
            self.theta, self.inverse_gain = theta, following
        elif self._settings.by_sensitivity:
            self.theta, self.inverse_gain = self.project(following, weight * push), following
        else:
            self.theta = self.project(self.inverse_gain + gain * seconds * information, gain * seconds * push)

    def project(self, metric: np.ndarray, push: np.ndarray) -> np.ndarray:
        """The allowed θ̂ + d that minimises ½dᵀ·metric·d − pushᵀd."""
        theta, radius = self._in_box(metric, push), self._settings.radius
        if radius is None or np.linalg.norm(theta) <= radius:
            return theta
        # The norm falls as the ball's Lagrange multiplier rises, so bisect on its logarithm.
        eye, low, high = np.eye(theta.size), -40.0, 40.0
        scale = float(np.trace(metric) + np.linalg.norm(push) / radius)
        theta = np.clip(0.0, self._box.low, self._box.high)
        for _ in range(40):
            multiplier = scale * math.exp((low + high) / 2)
            trial = self._in_box(metric + multiplier * eye, push - multiplier * self.theta)
            if np.linalg.norm(trial) <= radius:
                theta, high = trial, (low + high) / 2
            else:
                low = (low + high) / 2
        return theta

    def allows(self, theta: np.ndarray) -> bool:
        inside = (self._box.low <= theta).all() and (theta <= self._box.high).all()
        return bool(inside and np.linalg.norm(theta) <= (self._settings.radius or math.inf))

    def _squares(self, metric: np.ndarray, push: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A and b, with d in half-ranges, such that ‖Ad − b‖² has the same minimum as the quadratic."""
        half = self._box.half
        root = np.sqrt(np.diag(metric))
        values, vectors = np.linalg.eigh(metric / root / root[:, None])
        values = np.sqrt(np.maximum(values, 1e-14))
        size = (root * half).max()
        return values[:, None] * vectors.T * (root * half / size), vectors.T @ (push / root) / values / size

    def _in_box(self, metric: np.ndarray, push: np.ndarray) -> np.ndarray:
        box = self._box
        limits = (box.low - self.theta) / box.half, (box.high - self.theta) / box.half
        step = lsq_linear(*self._squares(metric, push), limits, method="bvls", tol=1e-14).x
        return np.asarray(np.clip(self.theta + box.half * step, box.low, box.high))

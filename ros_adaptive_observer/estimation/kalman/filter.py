"""The Kalman filter on the state alone. Beside x and P it carries S = ∂x̂/∂z, for coordinates z of θ.

    predict   x ← Φ(x, u, θ),   P ← F (P + Q/2) Fᵀ + Q/2,   S ← F S + G
    correct   e = y − h,   w = H P Hᵀ + R,   K = P Hᵀ/w,   J = H S + ∂h/∂z,   H = ∂h/∂x
              x ← x + K e,   P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ,   S ← S − K J

F and G are ∂Φ/∂x and ∂Φ/∂z for the slopes of f in the middle of each integration step. CasADi generates only
Φ, h and those slopes. P and S live in the kernel's tail, and each method here changes them in its turn.
The methods build a graph: their arguments and results are CasADi expressions.
"""

import math
from typing import Any, NamedTuple

import casadi as ca

from ...model.integrator import steps_taken, substep
from ...model.plant import Plant
from .algebra import Shape, by_rows, loops_for
from .graphs import choose, defined, present, wrapped

CURVATURE_SIGMAS = 3.0
"""A nonlinear output is compared with its tangent at states this many σ from the estimate."""


class Innovation(NamedTuple):
    """One output's sample, compared with its prediction."""

    e: Any
    """The sample less its prediction."""
    w: Any
    """The variance of `e`."""
    R: Any
    """The sample's own variance, with what the tangent misses of a nonlinear output."""
    J: Any
    """The derivative of the prediction in z, with the shape (parameters, 1)."""
    sound: Any
    """Whether all of these are numbers."""


class Equations:
    """The plant at the symbolic parameters `theta`, between two samples and at one."""

    def __init__(self, plant: Plant, theta: Any) -> None:
        self.plant = plant
        self.theta = theta
        self._ramps = [signal.hold == "linear" for signal in plant.model.inputs.values()]
        self._angles = [output.angle for output in plant.model.outputs.values()]
        self._f = plant.function(defined(plant, plant.f))
        self._h = [plant.function(h) for h in ca.vertsplit(defined(plant, plant.h))]

    def between(self, before: Any, after: Any, s: Any) -> Any:
        """Returns the inputs at the fraction `s` of a step, each held or ramped as the model declares."""
        if not any(self._ramps):
            return before
        ramped_share = s * ca.sparsify(ca.DM(self._ramps))
        return before + ramped_share * (after - before)

    def rate(self, before: Any, after: Any) -> Any:
        """Returns dx/dt as a function of x and of the fraction of a step, given the inputs at its ends."""
        return lambda x, s: self._f(x, self.between(before, after, s), self.theta)

    def error(self, index: int, y: Any, x: Any, u: Any) -> Any:
        """Returns the value `y` of the output at `index`, less its prediction from the state `x`."""
        error = y - self._h[index](x, u, self.theta)
        return wrapped(error) if self._angles[index] else error


class Kalman(Equations):
    """`slope` is dθ/dz, entry by entry. With `sums`, each correction adds to the information about z."""

    def __init__(self, plant: Plant, theta: Any, slope: Any, sums: bool) -> None:
        super().__init__(plant, theta)
        self._states = plant.x.numel()
        self._parameters = plant.theta.numel()
        self._theta_per_z = ca.diag(slope)
        A = ca.jacobian(defined(plant, plant.f), plant.x)
        B = ca.jacobian(defined(plant, plant.f), plant.theta)
        self._f_jacobians = plant.function(_finite_or_zero(A), _finite_or_zero(B))
        self._h_jacobians = [
            plant.function(ca.jacobian(h, plant.x), ca.jacobian(h, plant.theta))
            for h in ca.vertsplit(defined(plant, plant.h))
        ]
        doublings = math.ceil(math.log2(plant.substeps / steps_taken(plant.substeps)))
        self._shape = Shape(A.sparsity(), B.sparsity(), doublings, sums)
        self.loops = loops_for(self._shape)
        self.tail = self._shape.tail

    def predict(self, x: Any, before: Any, after: Any, dt: Any, Q: Any) -> Any:
        """Returns the state `dt` later, given the inputs at both ends. `Q` is a variance per second."""
        substeps = self.plant.substeps
        count = steps_taken(substeps)
        for k in range(count):
            moved = self.loops.keep(substep(self.rate(before, after), x, dt, substeps, k, count))
            middle_inputs = self.between(before, after, (k + 0.5) / count)
            A, B = self._f_jacobians((x + moved) / 2, middle_inputs, self.theta)
            B = ca.project(B @ self._theta_per_z, self._shape.B)
            self.loops.call("predict", [dt / count, Q * (dt / count / 2), by_rows(A), by_rows(B)])
            x = moved
        return x

    def innovation(self, index: int, x: Any, y: Any, u: Any, R: Any) -> Innovation:
        """Compares the sample `y` of the output at `index`, whose variance is `R`, with the state `x`."""
        n = self._states
        H, h_per_theta = self._h_jacobians[index](x, u, self.theta)
        size = 2 + 2 * n + self._parameters
        projected = self.loops.call("project", [H.T, (h_per_theta @ self._theta_per_z).T], size)
        HPH, J_norm, PH, state_variances, J = ca.vertsplit(projected, [0, 1, 2, 2 + n, 2 + 2 * n, size])
        predicted_variance = ca.fmax(HPH, 0)
        if nonlinear := self._nonlinear_states(index):
            # The curvature is probed along each of those states, and along the gain if there are several.
            axes = ca.diag(ca.sqrt(ca.fmax(state_variances, 0)))
            directions = [axes[:, j] for j in nonlinear]
            if len(nonlinear) > 1:
                directions.insert(0, PH / ca.sqrt(predicted_variance + R))
            R = R + self._curvature_variance(index, x, u, H, directions)
        e, R = ca.vertsplit(self.loops.keep(ca.vertcat(self.error(index, y, x, u), R)))
        sound = present(ca.fabs(e) + ca.fabs(HPH) + J_norm)
        return Innovation(e, predicted_variance + R, R, J, sound)

    def correct(self, x: Any, use: Any, innovation: Innovation) -> Any:
        """Returns the state after the latest innovation. Nothing changes where `use` is 0."""
        routine = "accumulate" if self._shape.sums else "correct"
        return self.loops.call(routine, [use, innovation.e, innovation.w, innovation.R, x], self._states)

    def forget(self, use: Any, share: Any) -> None:
        """Replaces this share of each state's σ by that share of its half-range, unless `use` is 0."""
        self.loops.call("forget", [use, 1 - share, (share * self.plant.states.half) ** 2])

    def shift(self, move: Any) -> Any:
        """Returns S·`move`, which is what that move of z would have done to the state."""
        return self.loops.call("shift", [move], self._states)

    def variances(self) -> list[Any]:
        """Returns two variances of each state: the filter's own, and that which θ's uncertainty adds."""
        return list(ca.vertsplit(self.loops.call("variances", [], 2 * self._states), self._states))

    def _nonlinear_states(self, index: int) -> list[int]:
        """Returns the states on which the slope of the output at `index` depends."""
        H = ca.jacobian(self.plant.h[index], self.plant.x)
        return [j for j, state in enumerate(ca.vertsplit(self.plant.x)) if ca.depends_on(H, state)]

    def _curvature_variance(self, index: int, x: Any, u: Any, H: Any, directions: list[Any]) -> Any:
        """Returns the variance of what the tangent `H` misses of an output, along `directions` of one σ.

        Without it, a slope that changes from one guess to the next would pass for information.
        """
        predicted = self._h[index](x, u, self.theta)
        # Beyond the ranges a curve may run away, and the filter would then take hardly any sample.
        lowest_move = ca.fmin(self.plant.states.low - x, 0)
        highest_move = ca.fmax(self.plant.states.high - x, 0)
        variance = 0
        for direction in directions:
            errors = []
            for sigmas in (-CURVATURE_SIGMAS, CURVATURE_SIGMAS):
                move = ca.fmin(ca.fmax(sigmas * direction, lowest_move), highest_move)
                errors.append(self.error(index, predicted + H @ move, x + move, u))
            mean_error = sum(errors) / 2
            variance += choose(present(mean_error), mean_error**2, 0)
        return variance


def _finite_or_zero(jacobian: Any) -> Any:
    """Returns the Jacobian with 0 for a slope that is infinite at the point, as that of sqrt(h) is at 0."""
    return ca.project(choose(present(jacobian), jacobian, 0), jacobian.sparsity())

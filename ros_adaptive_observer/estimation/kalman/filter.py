"""The Kalman filter on the state alone. Beside x and P it carries S = ∂x̂/∂z, for coordinates z of θ.

    predict   x ← Φ(x, u, θ),   P ← F (P + Q/2) Fᵀ + Q/2,   S ← F S + G
    correct   e = y − h,   w = H P Hᵀ + R,   K = P Hᵀ/w,   J = H S + ∂h/∂z,   H = ∂h/∂x
              x ← x + K e,   P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ,   S ← S − K J

F and G are ∂Φ/∂x and ∂Φ/∂z for the slopes of f in the middle of each integration step. CasADi generates only
Φ, h and those slopes. P and S live in the kernel's tail, and each method here changes them in its turn.
"""

import math
from typing import Any, NamedTuple

import casadi as ca

from ...model.integrator import steps_taken, substep
from ...model.plant import Plant
from ..standards import NOTABLE
from .algebra import Shape, by_rows, loops_for
from .graphs import choose, defined, present, wrapped


class Innovation(NamedTuple):
    e: Any
    w: Any
    R: Any
    J: Any
    sound: Any
    """Whether all of these are numbers."""


class Equations:
    """The plant at the symbolic parameters `theta`, between two samples and at one."""

    def __init__(self, plant: Plant, theta: Any) -> None:
        self.plant, self.theta = plant, theta
        self._ramps = [signal.hold == "linear" for signal in plant.model.inputs.values()]
        self._angles = [output.angle for output in plant.model.outputs.values()]
        self._f = plant.function(defined(plant, plant.f))
        self._h = [plant.function(h) for h in ca.vertsplit(defined(plant, plant.h))]

    def between(self, before: Any, after: Any, s: Any) -> Any:
        """The inputs at the fraction `s` of a step, each by its own hold."""
        if not any(self._ramps):
            return before
        return before + s * ca.sparsify(ca.DM(self._ramps)) * (after - before)

    def rate(self, before: Any, after: Any) -> Any:
        return lambda x, s: self._f(x, self.between(before, after, s), self.theta)

    def error(self, index: int, y: Any, x: Any, u: Any) -> Any:
        """An output's value less its prediction from the state `x`."""
        error = y - self._h[index](x, u, self.theta)
        return wrapped(error) if self._angles[index] else error


class Kalman(Equations):
    """`slope` is dθ/dz, entry by entry. With `sums`, each correction adds to the information about z."""

    def __init__(self, plant: Plant, theta: Any, slope: Any, sums: bool) -> None:
        super().__init__(plant, theta)
        self._n, self._p, self._slope = plant.x.numel(), plant.theta.numel(), ca.diag(slope)
        # A slope that is infinite at one point, as that of sqrt(h) at 0, counts as 0 there.
        A, B = (ca.jacobian(defined(plant, plant.f), symbols) for symbols in (plant.x, plant.theta))
        self._slopes = plant.function(*(ca.project(choose(present(M), M, 0), M.sparsity()) for M in (A, B)))
        self._output_slopes = [
            plant.function(ca.jacobian(h, plant.x), ca.jacobian(h, plant.theta))
            for h in ca.vertsplit(defined(plant, plant.h))
        ]
        doublings = math.ceil(math.log2(plant.substeps / steps_taken(plant.substeps)))
        self._shape = Shape(A.sparsity(), B.sparsity(), doublings, sums)
        self.loops, self.tail = loops_for(self._shape), self._shape.tail

    def predict(self, x: Any, before: Any, after: Any, dt: Any, Q: Any) -> Any:
        """`Q` is each state's variance per second."""
        substeps, count = self.plant.substeps, steps_taken(self.plant.substeps)
        for k in range(count):
            moved = self.loops.keep(substep(self.rate(before, after), x, dt, substeps, k, count))
            A, B = self._slopes((x + moved) / 2, self.between(before, after, (k + 0.5) / count), self.theta)
            B = ca.project(B @ self._slope, self._shape.B)
            self.loops.call("predict", [dt / count, Q * (dt / count / 2), by_rows(A), by_rows(B)])
            x = moved
        return x

    def innovation(self, index: int, x: Any, y: Any, u: Any, R: Any) -> Innovation:
        n, (H, direct) = self._n, self._output_slopes[index](x, u, self.theta)
        found = self.loops.call("project", [H.T, (direct @ self._slope).T], 2 + 2 * n + self._p)
        spread, size, PH, variances, J = ca.vertsplit(found, [0, 1, 2, 2 + n, 2 + 2 * n, found.numel()])
        spread, slopes = ca.fmax(spread, 0), ca.jacobian(self.plant.h[index], self.plant.x)
        if bent := [
            j for j, symbol in enumerate(ca.vertsplit(self.plant.x)) if ca.depends_on(slopes, symbol)
        ]:
            axes = ca.diag(ca.sqrt(ca.fmax(variances, 0)))
            along_gain = [PH / ca.sqrt(spread + R)] if bent[1:] else []
            R = R + self._curvature(index, x, u, H, [*along_gain, *(axes[:, j] for j in bent)])
        e, R = ca.vertsplit(self.loops.keep(ca.vertcat(self.error(index, y, x, u), R)))
        return Innovation(e, spread + R, R, J, present(ca.fabs(e) + ca.fabs(found[0]) + size))

    def correct(self, x: Any, use: Any, innovation: Innovation) -> Any:
        """The state after the latest innovation. Nothing changes where `use` is 0."""
        routine = "accumulate" if self._shape.sums else "correct"
        return self.loops.call(routine, [use, innovation.e, innovation.w, innovation.R, x], self._n)

    def forget(self, use: Any, share: Any) -> None:
        """Gives up this share of what is known about each state, for that of its range."""
        self.loops.call("forget", [use, 1 - share, (share * self.plant.states.half) ** 2])

    def shift(self, move: Any) -> Any:
        """What a move of z would have done to the state."""
        return self.loops.call("shift", [move], self._n)

    def variances(self) -> list[Any]:
        """Per state: the filter's own, and that which the uncertainty of θ adds."""
        return list(ca.vertsplit(self.loops.call("variances", [], 2 * self._n), self._n))

    def _curvature(self, index: int, x: Any, u: Any, H: Any, directions: list[Any]) -> Any:
        """The variance of what the tangent misses of a nonlinear output, over the plausible states.

        Without it, a slope that changes from one guess to the next would pass for information.
        """
        here, variance, box = self._h[index](x, u, self.theta), 0, self.plant.states
        # Beyond the ranges a curve may run away, and the filter would then take hardly any sample.
        down, up = ca.fmin(box.low - x, 0), ca.fmax(box.high - x, 0)
        for direction in directions:
            moves = [ca.fmin(ca.fmax(side * direction, down), up) for side in (-NOTABLE, NOTABLE)]
            bend = sum(self.error(index, here + H @ move, x + move, u) for move in moves) / 2
            variance += choose(present(bend), bend**2, 0)
        return variance

"""The Kalman filter on the state alone, as CasADi graphs. The tracker and the replay both use it.

Beside x and P it carries S = ∂x̂/∂θ, with θ measured in half-ranges from the middle of its box.

    predict   x ← Φ(x, u, θ),   P ← F (P + Q/2) Fᵀ + Q/2,   S ← F S + G,      F = ∂Φ/∂x, G = ∂Φ/∂θ
    correct   e = y − h,   w = H P Hᵀ + R,   K = P Hᵀ/w,   J = H S + ∂h/∂θ,   H = ∂h/∂x
              x ← x + K e,   P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ,   S ← S − K J

Q is q·diag(half-range²)·dt on the rows that are not pure kinematics, unless a state declares its own.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..model.integrator import integrate
from ..model.plant import Plant
from ..model.spec import Model

HUGE = 1e100
_PARTIAL = {ca.OP_SQRT, ca.OP_LOG, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS}
_REACH = 2.0  # standard deviations


def first_process_noise(model: Model) -> float:
    """The q at which learning starts: the states may wander over their ranges within a window."""
    return 2 / model.default_window


def present(value: Any) -> Any:
    """Per entry: 1 for a number, 0 for NaN or an overflow."""
    return ca.fabs(value) < HUGE


def sound(*values: Any) -> Any:
    return present(sum(ca.sum1(ca.fabs(ca.vec(value))) for value in values))


def choose(condition: Any, then: Any, otherwise: Any) -> Any:
    """Selects entry by entry. A NaN in the branch that is not taken does no harm."""
    then, otherwise = ca.SX(then), ca.SX(otherwise)
    return ca.if_else(condition, then, otherwise) if then.numel() and otherwise.numel() else then


def defined(plant: Plant, expression: Any) -> Any:
    """`expression`, taken at the nearest state within the ranges where it is undefined.

    An estimate may stray below 0 while a tank is empty, and sqrt(h) must not end the run.
    """
    if not plant.operations(expression) & _PARTIAL:
        return expression
    inside = ca.substitute(
        expression, plant.x, ca.fmax(ca.fmin(plant.x, plant.states.high), plant.states.low)
    )
    return choose(present(expression), expression, inside)


def wrapped(angle: Any) -> Any:
    return angle - 2 * math.pi * ca.floor(angle / (2 * math.pi) + 0.5)


def symmetric(matrix: Any) -> Any:
    """Mirrors the lower triangle, which also spares the work of computing the upper one."""
    return ca.tril2symm(ca.tril(matrix))


@dataclass(frozen=True)
class Filter:
    x: Any
    P: Any
    S: Any

    def where(self, condition: Any, other: "Filter") -> "Filter":
        """This filter where the condition holds, else the other."""
        return Filter(
            choose(condition, self.x, other.x),
            symmetric(choose(condition, self.P, other.P)),
            choose(condition, self.S, other.S),
        )


class Innovation(NamedTuple):
    e: Any
    w: Any
    R: Any
    H: Any
    J: Any

    def where(self, use: Any) -> "Innovation":
        """This one, or where `use` is 0 one that changes nothing."""
        e, w, R, H, J = (choose(use, part, fill) for part, fill in zip(self, (0, 1, 0, 0, 0), strict=True))
        return Innovation(e, w, R, ca.project(H, self.H.sparsity()), J)


class Kalman:
    """The filter's equations for one plant, at the symbolic parameters `scaled`."""

    def __init__(self, plant: Plant, scaled: Any) -> None:
        self.plant, model = plant, plant.model
        self._half = ca.diag(ca.DM(plant.parameters.half)) if model.parameters else ca.DM(0, 0)
        self.theta = ca.DM(plant.parameters.middle).reshape((-1, 1)) + self._half @ scaled
        self._ramps = [signal.hold == "linear" for signal in model.inputs.values()]
        self._angles = [output.angle for output in model.outputs.values()]
        declared = [state.process_noise for state in model.states.values()]
        learned = np.array([noise is None for noise in declared]) & ~plant.kinematic
        self._learned_noise = ca.sparsify(ca.DM(learned * plant.states.half**2))
        self._known_noise = ca.sparsify(ca.DM([(noise or 0.0) ** 2 for noise in declared]))
        self._bent = [ca.depends_on(ca.jacobian(h, plant.x), plant.x) for h in ca.vertsplit(plant.h)]
        self._step = self._discretise()
        self._outputs = [
            plant.function(h, ca.jacobian(h, plant.x), ca.jacobian(h, plant.theta))
            for h in ca.vertsplit(defined(plant, plant.h))
        ]

    def between(self, before: Any, after: Any, s: Any) -> Any:
        """The inputs at the fraction `s` of a step, each by its own hold."""
        if not any(self._ramps):
            return before
        return before + s * ca.sparsify(ca.DM(self._ramps)) * (after - before)

    def wide(self, x: Any) -> Filter:
        """A filter that knows only the ranges."""
        return Filter(
            x, ca.SX(ca.diag(ca.DM(self.plant.states.half**2))), ca.SX(x.numel(), self.theta.numel())
        )

    def predict(self, old: Filter, before: Any, after: Any, dt: Any, q: Any) -> Filter:
        x, F, G = self._step(old.x, before, after, self.theta, dt)
        half_Q = ca.diag((q * self._learned_noise + self._known_noise) * (dt / 2))
        return Filter(
            x, symmetric(F @ (symmetric(old.P) + half_Q) @ F.T + half_Q), F @ old.S + G @ self._half
        )

    def error(self, index: int, y: Any, x: Any, u: Any) -> Any:
        """An output's value less its prediction from the state `x`."""
        error = y - self._outputs[index](x, u, self.theta)[0]
        return wrapped(error) if self._angles[index] else error

    def innovation(self, index: int, old: Filter, y: Any, u: Any, R: Any) -> Innovation:
        _, H, direct = self._outputs[index](old.x, u, self.theta)
        spread = ca.fmax(H @ old.P @ H.T, 0)
        if self._bent[index]:
            R = R + self._curvature(index, old, u, old.P @ H.T / ca.sqrt(spread + R))
        return Innovation(self.error(index, y, old.x, u), spread + R, R, H, H @ old.S + direct @ self._half)

    def correct(self, old: Filter, use: Any, innovation: Innovation) -> Filter:
        """The filter after one output, or the same filter where `use` is 0."""
        e, w, R, H, J = innovation.where(use)
        PH = old.P @ H.T
        K = PH / w
        left = old.P - K @ PH.T
        return Filter(old.x + K * e, symmetric(left + (K * R - left @ H.T) @ K.T), old.S - K @ J)

    def _curvature(self, index: int, old: Filter, u: Any, along_gain: Any) -> Any:
        """The variance of what the tangent misses of a nonlinear output, over the states that P allows.

        Without it, a slope that changes from one guess to the next would pass for information.
        """
        axes = ca.diag(ca.sqrt(ca.fmax(ca.diag(old.P), 0)))
        used = [j for j, x in enumerate(ca.vertsplit(self.plant.x)) if ca.depends_on(self.plant.h[index], x)]
        here, variance = self._outputs[index](old.x, u, self.theta)[0], 0
        for direction in [along_gain, *(axes[:, j] for j in used)]:
            bend = sum(self.error(index, here, old.x + side * direction, u) for side in (-_REACH, _REACH)) / 2
            variance += choose(present(bend), bend**2, 0)
        return variance

    def _discretise(self) -> Any:
        plant = self.plant
        after, dt, f = (
            ca.SX.sym("after", plant.u.numel()),
            ca.SX.sym("dt"),
            plant.function(defined(plant, plant.f)),
        )
        x = integrate(
            lambda x, s: f(x, self.between(plant.u, after, s), plant.theta), plant.x, dt, plant.substeps
        )
        # A slope that is infinite at one point, as that of sqrt(h) at 0, counts as 0 there.
        slopes = [ca.jacobian(x, symbols) for symbols in (plant.x, plant.theta)]
        slopes = [ca.project(choose(present(slope), slope, 0), slope.sparsity()) for slope in slopes]
        return ca.Function("discrete", [plant.x, plant.u, after, plant.theta, dt], [x, *slopes])

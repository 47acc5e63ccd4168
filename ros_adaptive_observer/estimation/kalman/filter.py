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

from ...model.friction import Friction, SignedRate
from ...model.integrator import steps_taken
from ...model.plant import Plant, column
from ...model.sensors import PersistentError
from .algebra import Shape, by_rows, loops_for
from .disturbances import Disturbances
from .graphs import choose, defined, present, wrapped
from .process_noise import negligible

CURVATURE_SIGMAS = 3.0
"""A nonlinear output is compared with its tangent at states this many σ from the estimate."""
WHITE_PER_JITTER = 2.0
"""Of an error that persists, this many times the jitter's variance counts as white. The jitter is measured
roughly, and a fit would make up for too little white noise with far too much of the rest."""
_NONE = Disturbances()
_EMPTY = ca.SX(0, 1)


class _Symbolic(NamedTuple):
    """The equations in the plant's own symbols, with the disturbances."""

    x: Any
    constants: Any
    """θ, and then the disturbances' decay rates."""
    f: Any
    h: Any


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


class SampleNoise(NamedTuple):
    """The error of one sample."""

    R: Any
    """The variance of its white part."""
    persistent_std: Any = 0
    """The σ of the part that persists, which is one of the filter's states."""


class Equations:
    """The plant at the symbolic parameters `theta`, between two samples and at one.

    With `disturbances`, the state goes on with those, and each fades at its entry of `decay_rates`.
    """

    def __init__(
        self, plant: Plant, theta: Any, disturbances: Disturbances = _NONE, decay_rates: Any = _EMPTY
    ) -> None:
        self.plant = plant
        self.theta = theta
        self._ramps = [signal.hold == "linear" for signal in plant.model.inputs.values()]
        self._angles = [output.angle for output in plant.model.outputs.values()]
        self._friction = Friction(plant)
        self._constants = ca.vertcat(theta, decay_rates)

        values = ca.SX.sym("disturbances", disturbances.size)
        rates = ca.SX.sym("decay_rates", disturbances.size)
        f, h = disturbances.added(values, defined(plant, self._friction.f), defined(plant, plant.h))
        self._symbolic = _Symbolic(
            x=ca.vertcat(plant.x, values),
            constants=ca.vertcat(plant.theta, rates),
            f=ca.vertcat(f, -rates * values),
            h=h,
        )
        self._f = self._signed_function(self._symbolic.f)
        self._h = [self._function(one) for one in ca.vertsplit(h)]

    def between(self, before: Any, after: Any, s: Any) -> Any:
        """Returns the inputs at the fraction `s` of a step, each held or ramped as the model declares."""
        if not any(self._ramps):
            return before
        ramped_share = s * ca.sparsify(ca.DM(self._ramps))
        return before + ramped_share * (after - before)

    def integrated(self, x: Any, before: Any, after: Any, dt: Any) -> Any:
        """Returns the state `dt` later, given the inputs at both ends."""
        return self._friction.integrate(self._rate(before, after), x, dt)

    def error(self, index: int, y: Any, x: Any, u: Any) -> Any:
        """Returns the value `y` of the output at `index`, less its prediction from the state `x`."""
        error = y - self._h[index](x, u, self._constants)
        return wrapped(error) if self._angles[index] else error

    def _rate(self, before: Any, after: Any) -> SignedRate:
        return lambda x, s, signs: self._f(x, self.between(before, after, s), self._constants, signs)

    def _signed_function(self, *expressions: Any) -> Any:
        """As `_function`, with the signs of dry friction as a last argument."""
        symbols = [self._symbolic.x, self.plant.u, self._symbolic.constants, self._friction.signs]
        return ca.Function("equations", symbols, list(expressions))

    def _function(self, *expressions: Any) -> Any:
        """Returns a function from the state, the inputs and the constants to those expressions."""
        symbols = [self._symbolic.x, self.plant.u, self._symbolic.constants]
        return ca.Function("equations", symbols, list(expressions))


class Kalman(Equations):
    """`slope` is dθ/dz, entry by entry. Where it is None, the filter carries no S.

    With `sums`, each correction adds to the information about z.
    """

    def __init__(
        self,
        plant: Plant,
        theta: Any,
        slope: Any | None,
        sums: bool,
        disturbances: Disturbances = _NONE,
        decay_rates: Any = _EMPTY,
    ) -> None:
        super().__init__(plant, theta, disturbances, decay_rates)
        x = self._symbolic.x
        outputs = self._symbolic.h
        varied = _EMPTY if slope is None else plant.theta
        self._states = x.numel()
        self.input_variances = ca.DM([(signal.noise or 0) ** 2 for signal in plant.model.inputs.values()])
        """Of each input's noise, which `predict` passes through the equations."""
        self._persistent_errors = {
            state.output: k
            for k, state in enumerate(plant.model.states.values())
            if isinstance(state, PersistentError)
        }
        self._theta_per_z = ca.SX(0, 0) if slope is None else ca.diag(slope)
        self._f_jacobians = self._jacobians_of_f(varied)
        A, B = (self._f_jacobians.sparsity_out(k) for k in range(2))
        self._h_jacobians = [
            self._function(ca.jacobian(h, x), ca.jacobian(h, varied)) for h in ca.vertsplit(outputs)
        ]
        doublings = math.ceil(math.log2(plant.substeps / steps_taken(plant.substeps)))
        self._shape = Shape(A, self._f_per_z(ca.SX.sym("B", B)).sparsity(), doublings, sums)
        self._parameters = self._shape.B.size2()
        self.loops = loops_for(self._shape)
        self.tail = self._shape.tail
        n, p = self._states, self._parameters
        prediction = n * n * (3 * n + p) * steps_taken(plant.substeps)
        correction = outputs.numel() * (2 * n * n + n * p + (p * p if sums else 0))
        self.operations = (prediction + correction) / 2  # they are vectorised
        """The arithmetic operations of the loops, per row."""

    def predict(self, x: Any, before: Any, after: Any, dt: Any, Q: Any) -> Any:
        """Returns the state `dt` later, given the inputs at both ends. `Q` is a variance per second."""
        count = steps_taken(self.plant.substeps)
        for k in range(count):
            moved = self.loops.keep(self._friction.substep(self._rate(before, after), x, dt, k, count))
            middle_inputs = self.between(before, after, (k + 0.5) / count)
            A, B = self._f_jacobians((x + moved) / 2, middle_inputs, self._constants, x, dt / count, Q)
            B = ca.project(self._f_per_z(B), self._shape.B)
            half_noise = self._step_noise(Q, x, middle_inputs, dt / count) / 2
            self.loops.call("predict", [dt / count, half_noise, by_rows(A), by_rows(B)])
            x = moved
        return x

    def expect(self, index: int, x: Any, row: dict[str, Any], R: Any, jitter: Any) -> tuple[Any, SampleNoise]:
        """Returns the state, made ready for a sample of the output at `index`, and that sample's noise.

        `row` has the variances `stated` and `stated_before`, as a window's row does. `R` is the variance of
        the output's whole error, unless the sample states more. `jitter` is the variance from one sample to
        the next, as measured without the model.
        """
        variance = earlier_variance = R
        stating = self.plant.model.stating_outputs
        if index in stating:
            variance = ca.fmax(R, row["stated"][stating.index(index)])
            earlier_variance = ca.fmax(R, row["stated_before"][stating.index(index)])
        if index not in self._persistent_errors:
            return x, SampleNoise(variance)
        # An error that grows has gained a cause, and one that shrinks has lost one. The rest of it persists.
        kept = ca.SX.ones(self._states)
        ratio = ca.fmin(variance, earlier_variance) / ca.fmax(variance, earlier_variance)
        kept[self._persistent_errors[index]] = choose(present(row["y"][index]), ca.sqrt(ratio), 1)
        self.loops.call("forget", [ca.mmin(kept) < 1, kept, 1 - kept**2])
        white_share = ca.fmin(WHITE_PER_JITTER * jitter / R, 1)
        # Nothing says how much persists of what a poor sample states beyond the usual.
        white = white_share * R + ca.fmin(white_share, 1 / 2) * (variance - R)
        return x * kept, SampleNoise(white, ca.sqrt(ca.fmax(variance - white, 0)))

    def innovation(self, index: int, x: Any, y: Any, u: Any, noise: SampleNoise) -> Innovation:
        """Compares the sample `y` of the output at `index` with the state `x`."""
        n = self._states
        R = noise.R
        H, h_per_theta = self._h_jacobians[index](x, u, self._constants)
        with_the_error = ca.SX(H)
        if index in self._persistent_errors:
            with_the_error[self._persistent_errors[index]] = noise.persistent_std
            y = y - noise.persistent_std * x[self._persistent_errors[index]]
        size = 2 + 2 * n + self._parameters
        projected = self.loops.call("project", [with_the_error.T, self._h_per_z(index, h_per_theta).T], size)
        HPH, J_norm, PH, state_variances, J = ca.vertsplit(projected, [0, 1, 2, 2 + n, 2 + 2 * n, size])
        predicted_variance = ca.fmax(HPH, 0)
        if nonlinear := self.plant.curved_in[index]:
            # The curvature is probed along each of those states, and along the gain if there are several.
            axes = ca.diag(ca.sqrt(ca.fmax(state_variances, 0)))
            directions = [axes[:, j] for j in nonlinear]
            if len(nonlinear) > 1:
                directions.insert(0, PH / ca.sqrt(predicted_variance + R))
            R = R + self._unexpected(self._curvature_variance(index, x, u, H, directions), R)
        e, R = ca.vertsplit(self.loops.keep(ca.vertcat(self.error(index, y, x, u), R)))
        sound = present(ca.fabs(e) + ca.fabs(HPH) + J_norm)
        return Innovation(e, predicted_variance + R, R, J, sound)

    def correct(self, x: Any, use: Any, innovation: Innovation) -> Any:
        """Returns the state after the latest innovation. Nothing changes where `use` is 0."""
        routine = "accumulate" if self._shape.sums else "correct"
        return self.loops.call(routine, [use, innovation.e, innovation.w, innovation.R, x], self._states)

    def widen(self, use: Any, added: Any, innovation: Innovation) -> Innovation:
        """Adds `added` to the diagonal of P, between an innovation and its correction, unless `use` is 0."""
        added_to_w = self.loops.call("widen", [use, added], 1)
        return innovation._replace(w=innovation.w + added_to_w)

    def forget(self, use: Any, share: Any, unknown: Any) -> None:
        """Replaces this share of each state's σ by that share of `unknown`, unless `use` is 0."""
        self.loops.call("forget", [use, 1 - share, (share * unknown) ** 2])

    def shift(self, move: Any) -> Any:
        """Returns S·`move`, which is what that move of z would have done to the state."""
        return self.loops.call("shift", [move], self._states)

    def variances(self) -> list[Any]:
        """Returns two variances of each state: the filter's own, and that which θ's uncertainty adds."""
        return list(ca.vertsplit(self.loops.call("variances", [], 2 * self._states), self._states))

    def _f_per_z(self, f_per_theta: Any) -> Any:
        return f_per_theta @ self._theta_per_z

    def _h_per_z(self, index: int, h_per_theta: Any) -> Any:
        return h_per_theta @ self._theta_per_z

    def _jacobians_of_f(self, varied: Any) -> Any:
        """Returns a function from (x, u, constants, a step's first state, its seconds, Q) to ∂f/∂x and ∂f/∂θ.

        While dry friction holds a state, its sign cancels whatever else changes. The slopes say so only if
        that state has no process noise. On a rough model the filter could otherwise not follow a plant that
        moves where the model sticks.
        """
        x, constants, f, _ = self._symbolic
        friction = self._friction
        u = self.plant.u
        start = ca.SX.sym("start", self._states)
        seconds = ca.SX.sym("seconds")
        Q = ca.SX.sym("Q", self._states)
        signs = friction.mean_signs(lambda signs: self._f(start, u, constants, signs), start, seconds)
        no_noise = negligible(self.plant)
        is_trusted = column([Q[i] <= no_noise[i] for i in friction.states])
        f = ca.substitute(f, friction.signs, choose(is_trusted, signs, friction.signs))
        slopes = [ca.jacobian(f, x) + ca.jacobian(f, start), ca.jacobian(f, varied)]
        slopes = [_finite_or_zero(slope) for slope in ca.substitute(slopes, [friction.signs], [signs])]
        return ca.Function("slopes", [x, u, constants, start, seconds, Q], slopes)

    def _unexpected(self, curvature_variance: Any, R: Any) -> Any:
        """Returns how much of the tangent's error is added to an output's variance `R`."""
        return curvature_variance

    def _step_noise(self, Q: Any, x: Any, u: Any, seconds: Any) -> Any:
        """Returns the variance that a step of so many seconds from `x` adds to each state."""
        return (Q + self._from_the_inputs(x, u)) * seconds

    def _from_the_inputs(self, x: Any, u: Any) -> Any:
        """Returns the process noise that the inputs' declared noises cause, if each has a sample per step."""
        model = self.plant.model
        noisy = [k for k, signal in enumerate(model.inputs.values()) if signal.noise]
        if not noisy:
            return 0
        squared_slopes = self._squared_slopes(self.plant.u[noisy], x, u)
        found = squared_slopes @ self.input_variances[noisy] / model.sample_rate
        return choose(present(found), found, 0)

    def _squared_slopes(self, inputs: Any, x: Any, u: Any) -> Any:
        """Returns the squares of the rates' slopes in these input symbols, with friction left out."""
        slopes = self._signed_function(ca.jacobian(self._symbolic.f, inputs))
        return slopes(x, u, self._constants, ca.SX.zeros(self._friction.signs.shape)) ** 2

    def _curvature_variance(self, index: int, x: Any, u: Any, H: Any, directions: list[Any]) -> Any:
        """Returns the variance of what the tangent `H` misses of an output, along `directions` of one σ.

        Without it, a slope that changes from one guess to the next would pass for information.
        """
        predicted = self._h[index](x, u, self._constants)
        # Beyond the ranges a curve may run away, and the filter would then take hardly any sample.
        own = self.plant.x.numel()
        unlimited = ca.DM.ones(self._states - own) * ca.inf
        place = choose(ca.DM(self.plant.angles), self.plant.states.middle, x[:own])
        lowest_move = ca.vertcat(ca.fmin(self.plant.states.low - place, 0), -unlimited)
        highest_move = ca.vertcat(ca.fmax(self.plant.states.high - place, 0), unlimited)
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

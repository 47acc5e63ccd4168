"""The Kalman filter that gives the published state. It differs from the learner's in what it expects."""

from typing import Any

import casadi as ca

from ...model.model import Model
from ...model.sensors import sensed
from .disturbances import disturbances_of
from .filter import Kalman
from .graphs import choose, present
from .surprises import GATE_SIGMAS

STICKING_ERROR_SHARE = 0.02
"""A step that sticks or turns round is uncertain by this share of what the friction could do in it."""


class StateKalman(Kalman):
    """Its state is the plant's, then that of each sensor with a lag, and then the disturbances."""

    def __init__(self, model: Model, theta: Any, slope: Any | None, decay_rates: Any) -> None:
        super().__init__(sensed(model).plant, theta, slope, False, disturbances_of(model), decay_rates)

    def allow_for(self, missed: Any, x: Any, u: Any) -> None:
        """Widens P by what an error of the state has done to the other states, by the time that it is found.

        `missed` is that error, times the seconds for which it has lasted.
        """
        symbols = self._symbolic
        direction = ca.SX.sym("direction", self._states)
        f = ca.substitute(symbols.f, self._friction.signs, ca.SX.zeros(self._friction.signs.shape))
        arguments = [symbols.x, self.plant.u, symbols.constants, direction]
        along = ca.Function("along", arguments, [ca.jtimes(f, symbols.x, direction)])
        moves = along(x, u, self._constants, missed)
        added = choose(present(moves), moves**2, 0)
        self.loops.call("forget", [ca.sum1(added) > 0, ca.SX.ones(self._states), added])

    def noise_from(self, input_densities: Any, x: Any, u: Any) -> Any:
        """Returns the process noise that errors of the inputs cause. Both are variances per second."""
        found = self._squared_slopes(self.plant.u, x, u) @ input_densities
        return choose(present(found), found, 0)

    def variance_of(self, per_state: Any, per_z: Any) -> Any:
        """Returns the variance of a quantity with these slopes in the plant's own states and in z."""
        padded = ca.vertcat(per_state, ca.SX.zeros(self._states - per_state.numel(), 1))
        return self.loops.call("variance_of", [padded, per_z], 1)

    def _unexpected(self, curvature_variance: Any, R: Any) -> Any:
        """The fitted noise covers the tangent's usual error, so only what lies beyond the gate is added."""
        return ca.fmax(curvature_variance - GATE_SIGMAS**2 * R, 0)

    def _step_noise(self, Q: Any, x: Any, u: Any, seconds: Any) -> Any:
        """A step places the moment of a stop only roughly, and no real contact holds perfectly still."""
        friction = self._friction.holding(lambda signs: self._f(x, u, self._constants, signs), x, seconds)
        return super()._step_noise(Q, x, u, seconds) + (STICKING_ERROR_SHARE * friction * seconds) ** 2

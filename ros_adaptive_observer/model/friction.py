"""Dry friction: an equation that has the `sign` of its own state, or of a multiple of it.

Such a state stays at 0 while the rest of its rate is the smaller. An integrator that takes the sign anew at
each stage would chatter about 0, and let the plant creep. So each step holds the sign at its mean over that
step, which is a fraction while the state sticks or turns round.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

from .expressions import FUNCTIONS
from .integrator import steps_taken, substep
from .plant import Plant, column

SignedRate = Callable[[Any, Any, Any], Any]
"""dx/dt from the state, the fraction of a step, and a value for each sign."""
_COUPLED_SWEEPS = 2
"""Where several states have friction, each one's sign is found this often, from the others' latest."""


class _Balance(NamedTuple):
    """A state's rate is drive − friction·sign."""

    drive: Any
    friction: Any


class Friction:
    """`f` is the plant's, with an entry of the symbols `signs` for the sign of each of the `states`."""

    def __init__(self, plant: Plant) -> None:
        self._substeps = plant.substeps
        self.states: list[int] = []
        self.signs = ca.SX(0, 1)
        self.f = plant.f
        if plant.functions["sign"] is not FUNCTIONS["sign"] or ca.OP_SIGN not in plant.operations(plant.f):
            return
        x = ca.vertsplit(plant.x)
        every_sign = ca.SX.sym("sign", len(x))

        def sign(argument: Any) -> Any:
            for i, state in enumerate(x):
                factor = _factor_of(state, ca.SX(argument))
                if factor is not None:
                    return ca.sign(factor) * every_sign[i]
            return ca.sign(argument)

        f = plant.dynamics_with({"sign": (sign, 1)})
        self.states = [i for i in range(len(x)) if ca.depends_on(f[i], every_sign[i])]
        self.signs = column([every_sign[i] for i in self.states])
        kept = [every_sign[i] if i in self.states else ca.sign(x[i]) for i in range(len(x))]
        self.f = ca.substitute(f, every_sign, column(kept))

    def integrate(self, rate: SignedRate, x: Any, dt: Any, refinement: int = 1) -> Any:
        """As `integrator.integrate`."""
        count = steps_taken(self._substeps) * refinement
        for k in range(count):
            x = self.substep(rate, x, dt, k, count)
        return x

    def substep(self, rate: SignedRate, x: Any, dt: Any, k: int, count: int) -> Any:
        """As `integrator.substep`."""
        signs = self.mean_signs(lambda signs: rate(x, (k + 0.5) / count, signs), x, dt / count)
        return substep(lambda x, s: rate(x, s, signs), x, dt, self._substeps, k, count)

    def mean_signs(self, rate_with: Callable[[Any], Any], x: Any, seconds: Any) -> Any:
        """Over a step of so many seconds from `x`. `rate_with` gives dx/dt there, for given signs."""
        signs = [ca.sign(x[i]) for i in self.states]
        for _ in range(_COUPLED_SWEEPS if len(signs) > 1 else 1):
            for k, i in enumerate(self.states):
                signs[k] = _mean_sign(x[i], self._balance(rate_with, signs, k), seconds)
        return column(signs)

    def holding(self, rate_with: Callable[[Any], Any], x: Any, seconds: Any) -> Any:
        """Per state, the rate that its friction can give in a step in which it sticks or turns, else 0."""
        signs = ca.vertsplit(self.mean_signs(rate_with, x, seconds)) if self.states else []
        rates = ca.SX.zeros(x.numel())
        for k, i in enumerate(self.states):
            rates[i] = ca.if_else(ca.fabs(signs[k]) < 1, self._balance(rate_with, signs, k).friction, 0)
        return rates

    def _balance(self, rate_with: Callable[[Any], Any], signs: list[Any], k: int) -> _Balance:
        forwards = rate_with(column([*signs[:k], 1, *signs[k + 1 :]]))[self.states[k]]
        backwards = rate_with(column([*signs[:k], -1, *signs[k + 1 :]]))[self.states[k]]
        return _Balance(drive=(backwards + forwards) / 2, friction=(backwards - forwards) / 2)


def _factor_of(state: Any, expression: Any) -> Any | None:
    """Returns g where the expression is g·state, as a radius times a speed is, and else None."""
    if not (ca.depends_on(expression, state) and ca.substitute(expression, state, 0).is_zero()):
        return None
    factor = ca.jacobian(expression, state)
    return None if ca.depends_on(factor, state) else factor


def _mean_sign(value: Any, balance: _Balance, seconds: Any) -> Any:
    drive, friction = balance
    sign_at_rest = ca.if_else(ca.fabs(drive) < friction, drive / friction, ca.sign(drive))
    sign_now = ca.if_else(value >= 0, 1, -1)
    move_towards_zero = -sign_now * (drive - friction * sign_now) * seconds
    reaches_zero = ca.fabs(value) < move_towards_zero
    share_before_zero = ca.if_else(reaches_zero, ca.fabs(value) / move_towards_zero, 1)
    return share_before_zero * sign_now + (1 - share_before_zero) * sign_at_rest

"""One step of dx/dt = rate(x, s) as a CasADi graph; s runs from 0 to 1 over the step.

Classical Runge-Kutta, in as many substeps as the plant needs. A plant that would need too many gets
RODAS3 (Sandu et al., 1997), a third-order L-stable Rosenbrock method, which is stable at any step.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca

Rate = Callable[[Any, Any], Any]

MAX_EXPLICIT_SUBSTEPS = 8
IMPLICIT_SUBSTEPS = 4
STEP_SLACK = 1.25
"""A step may exceed 1/sample_rate by this factor, so that jitter in the stamps does not split it. Runge-Kutta
is stable on the certificate's disc of poles up to 1.39."""


def integrate(rate: Rate, x: Any, dt: Any, substeps: int, refinement: int = 1) -> Any:
    """The state after `dt`. `substeps` is `Plant.substeps`; `refinement` multiplies the steps taken."""
    count = steps_taken(substeps) * refinement
    for k in range(count):
        x = substep(rate, x, dt, substeps, k, count)
    return x


def is_explicit(substeps: int) -> bool:
    return substeps <= MAX_EXPLICIT_SUBSTEPS


def steps_taken(substeps: int) -> int:
    return substeps if is_explicit(substeps) else IMPLICIT_SUBSTEPS


def substep(rate: Rate, x: Any, dt: Any, substeps: int, k: int, count: int) -> Any:
    """The state after the k-th of `count` equal parts of `dt`."""
    method = _runge_kutta if is_explicit(substeps) else _rosenbrock
    return method(rate, x, dt / count, k / count, 1 / count)


def _runge_kutta(rate: Rate, x: Any, h: Any, s: float, ds: float) -> Any:
    k1 = rate(x, s)
    k2 = rate(x + h / 2 * k1, s + ds / 2)
    k3 = rate(x + h / 2 * k2, s + ds / 2)
    k4 = rate(x + h * k3, s + ds)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4)


def _rosenbrock(rate: Rate, x: Any, h: Any, s: float, ds: float) -> Any:
    n = x.numel()
    point = ca.SX.sym("point", n + 1)
    slopes = ca.substitute(ca.jacobian(rate(point[:n], point[n]), point), point, ca.vertcat(x, s))
    inverse = ca.inv(2 * ca.SX.eye(n) - h * slopes[:, :n])
    first, trend = h * rate(x, s), h * ds * slopes[:, n]
    k1 = inverse @ (first + trend / 2)
    k2 = inverse @ (first + 4 * k1 + 1.5 * trend)
    k3 = inverse @ (h * rate(x + 2 * k1, s + ds) + k1 - k2)
    k4 = inverse @ (h * rate(x + 2 * k1 + k3, s + ds) + k1 - k2 - 8 / 3 * k3)
    return x + 2 * k1 + k3 + k4

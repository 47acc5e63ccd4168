"""One step of the certified observer, as a CasADi graph.

Between two samples it sees y interpolated linearly, and it coasts on the model where y is missing. A
nonlinear output may jump with an input, so each of its two samples is compared with the model at its own
inputs, and those errors are interpolated.

For the paper's learner it also steps an n by p + 1 matrix of integrals, which is one of

    printed:       dI_Y/dt = Y(x̂, u),   dI_fgu/dt = f₀(x̂) + g(x̂)u
    sensitivity:   dΥ/dt = MΥ + Y,      dζ/dt = Mζ + Yθ̂

In the second, M and Y are the slopes of the observer's rate in x̂ and θ̂. Υ and ζ go through the derivative
of the step itself, so they know of its clipping, its missing samples and its integrator.
"""

from typing import Any

import casadi as ca

from ...certificate.gains import Design
from ...certificate.observer import nonlinear_outputs, observer_rate
from ...model.groups import affine_parts
from ...model.integrator import integrate
from ...model.plant import column
from ..kalman.filter import Equations
from ..kalman.graphs import choose, present, sound, wrapped


def integral_count(design: Design) -> int:
    """The size of [I_Y | I_fgu] or [Υ | ζ]; 0 for a learner that needs neither."""
    model = design.model
    return len(model.states) * (len(model.parameters) + 1) if model.learning.method == "integral" else 0


def step_observer(
    design: Design, kalman: Equations, old: Any, inputs: tuple[Any, Any], outputs: tuple[Any, Any], dt: Any
) -> tuple[Any, Any]:
    """Steps `old`, the observer's state followed by its integrals, row by row.

    `inputs` and `outputs` (`design.observed`, NaN where missing) hold the values at both ends of the step.
    Returns the new vector, and the outputs at the end with their angles unwrapped.
    """
    plant, theta = design.model.plant, kalman.theta
    if not design.model.learning.by_sensitivity:
        integrands = ca.SX(0, 1)
        if integral_count(design):
            integrands = ca.densify(ca.vec(ca.horzcat(*affine_parts(plant)).T))
        return _step(design, kalman, old, theta, integrands, inputs, outputs, dt)
    n, p, point = plant.x.numel(), theta.numel(), ca.vertcat(plant.x, plant.theta)
    x, seen = _step(design, kalman, plant.x, plant.theta, ca.SX(0, 1), inputs, outputs, dt)
    slopes = ca.jacobian(x, point)
    x, seen, slopes = ca.substitute([x, seen, slopes], [point], [ca.vertcat(old[:n], theta)])
    stepped = slopes @ ca.vertcat(ca.reshape(old[n:], p + 1, n).T, ca.horzcat(ca.SX.eye(p), theta))
    stepped = ca.densify(ca.vec(stepped.T))
    return ca.vertcat(x, choose(sound(stepped), stepped, 0)), seen


def _step(
    design: Design,
    kalman: Equations,
    old: Any,
    theta: Any,
    integrands: Any,
    inputs: tuple[Any, Any],
    outputs: tuple[Any, Any],
    dt: Any,
) -> tuple[Any, Any]:
    plant = design.model.plant
    n, all_outputs = plant.x.numel(), list(design.model.outputs.values())
    C, c = ca.sparsify(ca.DM(plant.C).reshape((len(plant.linear), n))), ca.DM(plant.c).reshape((-1, 1))
    q = len(plant.linear)
    (first, bent_first), (last, bent_last) = (ca.vertsplit(y, [0, q, y.numel()]) for y in outputs)
    first = choose(present(first), first, C @ old[:n] + c)
    rise = last - first
    rise = column([wrapped(rise[k]) if all_outputs[i].angle else rise[k] for k, i in enumerate(plant.linear)])

    def rate(vector: Any, s: Any) -> Any:
        x, u = vector[:n], kalman.between(*inputs, s)
        error = choose(present(rise), first + s * rise - C @ x - c, 0)
        if bent_last.numel():
            ends = (
                y - nonlinear_outputs(design, x, held, theta, error)
                for y, held in zip((bent_first, bent_last), inputs, strict=True)
            )
            before, after = (choose(present(end), end, 0) for end in ends)
            error = ca.vertcat(error, present(bent_last) * ((1 - s) * before + s * after))
        return ca.vertcat(observer_rate(design, x, u, theta, error), plant.at(integrands, x, u, theta))

    return integrate(rate, old, dt, plant.substeps), ca.vertcat(first + rise, bent_last)

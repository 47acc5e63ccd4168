"""One step of the certified observer, as a CasADi graph.

Between two samples it sees y interpolated linearly, and it coasts on the model where y is missing. For
the paper's learner it also steps the running integrals  dI_Y/dt = Y(x̂, u)  and  dI_fgu/dt = f₀(x̂) + g(x̂)u.
"""

from typing import Any

import casadi as ca

from ...certificate.gains import Design
from ...certificate.observer import observer_rate
from ...model.groups import affine_parts
from ...model.integrator import integrate
from ...model.plant import column
from ..kalman.filter import Equations
from ..kalman.graphs import choose, present, wrapped


def integral_count(design: Design) -> int:
    """The size of [I_Y | I_fgu], an n by p + 1 matrix; 0 for a learner that does not need it."""
    model = design.model
    return len(model.states) * (len(model.parameters) + 1) if model.learning.method == "integral" else 0


def step_observer(
    design: Design, kalman: Equations, old: Any, inputs: tuple[Any, Any], outputs: tuple[Any, Any], dt: Any
) -> tuple[Any, Any]:
    """Steps `old`, the observer's state followed by its integrals.

    `inputs` and `outputs` (the linear ones, NaN where missing) hold the values at both ends of the step.
    Returns the new vector, and the outputs at the end with their angles unwrapped.
    """
    plant = design.model.plant
    n, all_outputs = plant.x.numel(), list(design.model.outputs.values())
    C, c = ca.sparsify(ca.DM(plant.C).reshape((len(plant.linear), n))), ca.DM(plant.c).reshape((-1, 1))
    first = choose(present(outputs[0]), outputs[0], C @ old[:n] + c)
    rise = outputs[1] - first
    rise = column([wrapped(rise[k]) if all_outputs[i].angle else rise[k] for k, i in enumerate(plant.linear)])
    integrands = ca.SX(0, 1)
    if integral_count(design):
        integrands = ca.densify(ca.vec(ca.horzcat(*affine_parts(plant)).T))

    def rate(vector: Any, s: Any) -> Any:
        x, u = vector[:n], kalman.between(*inputs, s)
        error = choose(present(rise), first + s * rise - C @ x - c, 0)
        return ca.vertcat(
            observer_rate(design, x, u, kalman.theta, error), plant.at(integrands, x, u, kalman.theta)
        )

    return integrate(rate, old, dt, plant.substeps), first + rise

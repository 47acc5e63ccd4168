"""Measures how the plant moved in the data, as a fit's own filter saw it."""

import casadi as ca
import numpy as np

from ...data.windows import window_layout
from ...work import Work
from ..fit import Fit
from .candidate import Motion

MAX_POINTS = 2000
MAX_SENSORS = 3
"""The outputs on which a lag and a backlash are tried."""
SETTLING_ROWS = 16
"""After a break, the filter's hidden states are guesses for about this long."""


def motion_in(fit: Fit) -> Work[Motion]:
    problem = fit.problem
    model = problem.model
    plant = model.plant
    replayer = problem.replayer
    slices: list[np.ndarray] = []

    def keep_states(heads: np.ndarray) -> None:
        slices.append(heads[:, replayer.head["x"]][:, : len(model.states)].copy())

    yield from problem.walk(replayer, fit.z, fit.noise, keep_states)
    states = np.concatenate(slices)
    inputs = np.concatenate([window.rows[:][:, window_layout(model)["u"]] for window in problem.windows])
    rows = np.flatnonzero(_is_settled(fit) & np.isfinite(states).all(axis=1))
    rows = rows[:: 1 + len(rows) // MAX_POINTS]
    x = states[rows]
    u = inputs[rows]

    yield None  # the slopes take a slice
    theta = replayer.coordinates.theta(fit.z)[: len(model.parameters)]
    slopes = ca.densify(ca.jacobian(plant.f, ca.vertcat(plant.x, plant.u)))
    deviations = np.hstack([x, u]).std(axis=0)
    evaluate = plant.function(plant.h, ca.fabs(slopes) @ deviations + ca.fabs(plant.f))
    outputs, terms = (np.nan_to_num(one.full(), posinf=0, neginf=0) for one in evaluate(x.T, u.T, theta))
    roughest_first = np.argsort(-fit.R / problem.sensor_noise**2, kind="stable")
    return Motion(
        values=dict(zip([*model.states, *model.inputs], [*x.T, *u.T], strict=True)),
        outputs=dict(zip(model.outputs, outputs, strict=True)),
        term_sizes=dict(zip(model.states, terms.mean(axis=1).tolist(), strict=True)),
        roughest=[list(model.outputs)[i] for i in roughest_first[:MAX_SENSORS]],
    )


def _is_settled(fit: Fit) -> np.ndarray:
    """Tells for each row whether it comes well after the last break."""
    windows = fit.problem.windows
    parts = []
    for window, earlier in zip(windows, (None, *windows), strict=False):
        unsettled = 0 if earlier and window.follows(earlier) else min(SETTLING_ROWS, len(window) // 2)
        parts.append(np.arange(len(window)) >= unsettled)
    return np.concatenate(parts)

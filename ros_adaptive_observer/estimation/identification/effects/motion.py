"""Measures how the plant moved in the data, as a fit's own filter saw it."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ....model.plant import column
from ...work import Work
from ..fit import Fit
from ..problem import FitProblem
from .candidate import Motion

MAX_POINTS = 2000
MAX_SENSORS = 3
"""The outputs on which a lag and a backlash are tried."""
SETTLING_ROWS = 16
"""After a break, the filter's hidden states are guesses for about this long."""


class Course(NamedTuple):
    """A replay, row by row, in the states and inputs of the model as it is written."""

    dt: np.ndarray
    x: np.ndarray
    u: np.ndarray
    corrections: np.ndarray
    """By how much each row's samples moved the state."""


class CourseWatcher:
    """Give its `add` to a replay of the `problem`."""

    def __init__(self, problem: FitProblem) -> None:
        self._problem = problem
        self._parts: list[Course] = []

    def add(self, heads: np.ndarray) -> None:
        at = self._problem.replayer.head
        states = len(self._problem.model.states)
        inputs = len(self._problem.model.inputs)
        x, u, corrections = (heads[:, at[name]].copy() for name in ("x", "u", "correction"))
        dt = heads[:, at.index("dt")].copy()
        self._parts.append(Course(dt, x[:, :states], u[:, :inputs], corrections[:, :states]))

    def course(self) -> Course:
        """It leaves out the rows in which the filter is still finding the state."""
        whole = Course(*map(np.concatenate, zip(*self._parts, strict=True)))
        kept = _is_settled(self._problem) & np.isfinite(whole.x).all(axis=1)
        return Course(*(part[kept] for part in whole))


def course_of(fit: Fit) -> Work[Course]:
    watcher = CourseWatcher(fit.problem)
    yield from fit.problem.replay(fit.z, fit.noise, watcher.add)
    return watcher.course()


def motion_in(fit: Fit, course: Course) -> Work[Motion]:
    problem = fit.problem
    model = problem.model
    plant = model.plant
    stride = 1 + len(course.x) // MAX_POINTS
    x = course.x[::stride]
    u = course.u[::stride]

    yield None  # the slopes take a slice
    theta = problem.replayer.coordinates.theta(fit.z)
    slopes = ca.densify(ca.jacobian(plant.f, ca.vertcat(plant.x, plant.u)))
    deviations = np.hstack([x, u]).std(axis=0)
    definitions = column([plant.symbols[name] for name in model.definitions])
    evaluate = plant.function(plant.h, ca.fabs(slopes) @ deviations + ca.fabs(plant.f), definitions)
    evaluate = evaluate.map(max(len(x), 1))
    outputs, terms, defined = (
        np.nan_to_num(one.full(), posinf=0, neginf=0) for one in evaluate(x.T, u.T, theta)
    )
    roughest_first = np.argsort(-fit.R / problem.sensor_noise**2, kind="stable")
    return Motion(
        values=dict(
            zip([*model.states, *model.inputs, *model.definitions], [*x.T, *u.T, *defined], strict=True)
        ),
        outputs=dict(zip(model.outputs, outputs, strict=True)),
        term_sizes=dict(zip(model.states, terms.mean(axis=1).tolist(), strict=True)),
        roughest=[list(model.outputs)[i] for i in roughest_first[:MAX_SENSORS]],
        seconds=problem.seconds,
    )


def _is_settled(problem: FitProblem) -> np.ndarray:
    """Tells for each row whether it comes well after the last break."""
    windows = problem.windows
    parts = []
    for window, earlier in zip(windows, (None, *windows), strict=False):
        unsettled = 0 if earlier and window.follows(earlier) else min(SETTLING_ROWS, len(window) // 2)
        parts.append(np.arange(len(window)) >= unsettled)
    return np.concatenate(parts)

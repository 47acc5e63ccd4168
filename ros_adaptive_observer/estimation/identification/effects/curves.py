"""The curve of each term that was adopted, and what the data says at points along it.

A filter with a short memory makes up for what a term gets wrong by correcting the state. So a point is the
term's own mean over a bin of its variable, plus the mean rate of those corrections: a partial residual.
"""

import casadi as ca
import numpy as np

from ....model.expressions import evaluated
from ....model.model import Model
from ...results import TermCurve
from ...work import Work
from .candidate import Curve
from .motion import Course, course_of
from .trial import Bench, Trial

MEMORY_SAMPLES = 8
"""Of the fastest output. A correction comes about this late, which blurs a sharp bend."""
BINS = 30
"""Each has as many rows."""
CURVE_POINTS = 400


def curves_of(trial: Trial, bench: Bench) -> Work[tuple[TermCurve, ...]]:
    """The points come from the bench's data."""
    model = bench.problem.model
    written = (one.curve(model, [f"({size!r})" for size in sizes]) for one, sizes in trial.values.items())
    curves = [curve for curve in written if curve]
    if not curves:
        return ()
    memory = MEMORY_SAMPLES * trial.fit.problem.seconds / trial.fit.count.max()
    fit = yield from bench.at_memory(memory).started(trial.theta, trial.values, trial.fit.R)
    if fit.diverged:
        return ()
    course = yield from course_of(fit)
    return tuple(_with_points(model, curve, course, trial.theta) for curve in curves)


def _with_points(model: Model, curve: Curve, course: Course, theta: np.ndarray) -> TermCurve:
    variable = np.hstack([course.x, course.u])[:, [*model.states, *model.inputs].index(curve.variable)]
    own = evaluated(curve.expression, curve.variable, variable)
    missing = _missing_per_row(model, curve, course, theta)
    points = []
    for rows in np.array_split(np.argsort(variable), BINS):
        if seconds := course.dt[rows].sum():
            points.append([variable[rows].mean(), own[rows].mean() + missing[rows].sum() / seconds])
    grid = np.linspace(variable.min(), variable.max(), CURVE_POINTS)
    line = np.column_stack([grid, evaluated(curve.expression, curve.variable, grid)])
    return TermCurve(curve.label, curve.variable, line, np.reshape(points, (-1, 2)))


def _missing_per_row(model: Model, curve: Curve, course: Course, theta: np.ndarray) -> np.ndarray:
    """The integral over each row of what the curve would have had to add, to make that row's correction."""
    if curve.adds_to in model.states:
        return course.corrections[:, list(model.states).index(curve.adds_to)]
    plant = model.plant
    slopes = ca.densify(ca.jacobian(plant.f, plant.symbols[curve.adds_to]))
    direction = plant.function(slopes)(course.x.T, course.u.T, theta).full().T / plant.states.half
    along = (direction * course.corrections / plant.states.half).sum(axis=1)
    length = (direction**2).sum(axis=1)
    return np.asarray(np.divide(along, length, out=np.full(len(along), np.nan), where=length > 0))

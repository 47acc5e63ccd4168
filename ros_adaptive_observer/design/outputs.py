"""Which of the outputs that are not linear in the states the observer can use."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from ..certificate.bounds import Bounds, NoBoundError, Terms
from ..certificate.gains import VERTEX, needed_columns
from ..certificate.inequalities import MAX_VERTEX_ENTRIES
from .synthesis import Problem, form_for
from .visibility import zeros


@dataclass(frozen=True)
class Choice:
    problem: Problem
    """With every output that can be of use."""
    left_out: tuple[str, ...] = ()
    """A sentence on each of the others."""
    suspects: dict[str, float] = field(default_factory=dict)
    """As in `Failure`."""


def choose_outputs(problem: Problem, lmi: str) -> Choice:
    """Adds the nonlinear outputs to a problem whose gain is free."""
    model, plant, n = problem.model, problem.model.plant, len(problem.model.states)
    needed = needed_columns(plant, problem.injection)
    rows, left_out, suspects = dict[int, Bounds](), [], {}
    for i, (name, output) in enumerate(model.outputs.items()):
        if i in plant.linear or problem.L is not None:
            continue
        if output.angle:
            left_out.append(
                f"{name} is an angle and not linear in the states, so the observer cannot use it."
            )
            continue
        try:
            row = Terms(plant, len(needed), [i]).bounds(needed, first_row=n)
        except NoBoundError as error:
            left_out.append(str(error))
            suspects.update(error.point)
            continue
        # No gain is of use on an output all of whose slopes can be 0 at once.
        if ((row.low > 0) | (row.high < 0)).any():
            rows[i] = row
        elif (varying := np.flatnonzero(row.high[0, 0] > row.low[0, 0])).size:
            j = int(varying[0])
            state = list(model.states)[j]
            left_out.append(
                f"The slope of outputs.{name} in {state} varies from {row.low[0, 0, j]:.3g} to "
                f"{row.high[0, 0, j]:.3g}, so it may show nothing."
            )
            suspects.update(dict.fromkeys(zeros(Terms(plant, 1, [i]), n, j), 0.0))
    parts = [problem.bounds, *rows.values()]
    bounds = Bounds(*(np.concatenate([getattr(part, end) for part in parts], 1) for end in ("low", "high")))
    if rows and not (lmi == VERTEX and (bounds.high > bounds.low).sum() > MAX_VERTEX_ENTRIES):
        form = form_for(bounds) if lmi == "auto" else problem.form
        problem = dataclasses.replace(problem, bounds=bounds, form=form, nonlinear=tuple(rows))
    return Choice(problem, tuple(left_out), suspects)

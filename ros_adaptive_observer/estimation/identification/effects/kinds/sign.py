"""A signal that counts the other way. It is tried for each signal in turn, and only reported."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .....model.model import Model
from ....data.windows import Window, window_layout
from ....inference.significance import chance_limit
from ....results import SIGN, Effect
from ....work import Work, each
from ... import memory_choice
from ...fit import Fit
from ...problem import FitProblem
from ..candidate import Candidate, Changes
from ..edits import path_of

MEMORIES_TRIED = 3
"""The shortest ones, at which the cost is nearly convex."""
MIN_VARIANCE_RATIO = 10.0
"""A reversal must lower some output's residual variance by this factor."""


class Sign(Candidate):
    kind = SIGN
    complexity = 0
    absent = ()

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.signals)

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} seems to count the other way."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        signal = model.signals[self.signal]
        path = path_of(model, self.signal)
        changes: Changes = {f"{path}.scale": -signal.scale}
        if signal.offset:
            changes[f"{path}.offset"] = -signal.offset
        return changes


def find(problem: FitProblem, R: np.ndarray, at_once: bool) -> Work[tuple[list[Effect], Fit | None]]:
    """The signals whose reversal lets the model explain data that it otherwise does not; and that fit."""
    signals = problem.model.signals
    memories = memory_choice.candidate_memories(problem)[:MEMORIES_TRIED]
    problems = [problem, *(replace(problem, windows=_reversed(problem, k)) for k in range(len(signals)))]
    works = [memory_choice.fit_each(one, memories, problem.prior.centre, R) for one in problems]
    results = yield from each(works, at_once)
    given, *fits = (fits[-1] if fits and fits[-1].memory == memories[-1] else None for fits in results)
    best = min(filter(None, fits), key=lambda fit: fit.cost, default=None)
    if best is None or (
        given and not (best.cost < given.cost and (MIN_VARIANCE_RATIO * best.R < given.R).any())
    ):
        return [], None
    effects = []
    for name, fit in zip(signals, fits, strict=True):
        if fit and fit.cost - best.cost < best.autocorrelation * chance_limit(1):
            effects.append(Effect(SIGN, name, -1.0, 0.0, adopted=False))
    return effects, best


def _reversed(problem: FitProblem, signal: int) -> tuple[Window, ...]:
    """The windows with that signal, by its place among all, negated."""
    plant = problem.model.plant
    at = window_layout(problem.model)
    output = signal - len(problem.model.inputs)
    columns = [at["u"].start + signal]
    if output < 0:
        columns.append(at["before"].start + signal)
    windows = []
    for window in problem.windows:
        rows = window.rows[:].copy()
        rows[:, columns] = -rows[:, columns]
        moments = window.moments.copy()
        moments[1, signal] = -moments[1, signal]
        state = window.first_state
        if output in plant.linear:
            k = plant.linear.index(output)
            state = state - 2 * (plant.C[k] @ state + plant.c[k]) * plant.onto_outputs[:, k]
        windows.append(replace(window, rows=rows, moments=moments, first_state=state))
    return tuple(windows)

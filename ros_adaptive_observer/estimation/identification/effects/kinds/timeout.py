"""A held input that stops acting some time after its last message. It is only reported."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .....model.model import Model
from ....data.windows import Window, window_layout
from ....results import TIMEOUT, Effect
from ....work import Work
from ...fit import Fit, replayed
from ...gauss_newton import fitted_from
from ...problem import FitProblem
from ..candidate import Candidate, Changes

MIN_SILENCE_RATIO = 5.0
"""An input is tried where it once fell silent for this many times its usual interval."""
FINEST_GRID_RATIO = 1.1
"""The search for the time-out ends once the times that it tries are this close."""
MAX_MENDED_VARIANCE_RATIO = 10.0
"""With the time-out, windows that disagreed must have residuals within this factor of the stack's."""


class Timeout(Candidate):
    kind = TIMEOUT
    complexity = 0
    absent = ()

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.inputs)

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} stops acting about {values[0]:.2g} s after its last message."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        return {f"inputs.{self.signal}.timeout": float(f"{values[0]:.2g}")}


class _Silent(NamedTuple):
    input: int
    usual: float
    """The usual seconds between its samples."""
    longest: float


def find(problem: FitProblem, like: Fit, refit: bool) -> Work[tuple[list[Effect], Fit | None]]:
    """A held input that the data follows far better where it counts as 0 some time after its last sample.

    The fit `like` gives θ and the noise. With `refit`, that θ may be wrong for lack of the time-out, and the
    fit that is returned has it right.
    """
    model = problem.model
    for silent in _silent_inputs(problem):
        without = yield from replayed(problem, like.estimate, like.memory, like.noise)
        best = without
        seconds = math.inf
        ratio = 2.0
        grid = silent.usual * ratio ** np.arange(math.ceil(math.log2(silent.longest / silent.usual)))
        while ratio > FINEST_GRID_RATIO:
            for limit in grid.tolist():
                timed_out = replace(problem, windows=_timed_out(problem, silent.input, limit))
                trial = yield from replayed(timed_out, best.z, without.memory, without.noise)
                if trial.cost < best.cost:
                    best = trial
                    seconds = limit
            if best is without:
                break
            if refit:
                best = yield from fitted_from(best.problem, best.z, best.R, without.memory)
            ratio **= 0.5
            grid = seconds * ratio ** np.array([-2.0, -1, 1, 2])
        # It must halve the variance twice, since 0 may just be nearer to commands that were lost on the way.
        if best is not without and best.halves_a_variance((without.cost - best.cost) / 2):
            std = max(seconds * (ratio - 1), 1 / model.sample_rate)
            return [Effect(TIMEOUT, list(model.inputs)[silent.input], seconds, std, adopted=False)], best
    return [], None


def find_in(stack: Fit, held: Sequence[Window]) -> Work[list[Effect]]:
    """For windows that disagree with the `stack`, whose θ is taken as right. It must make them agree."""
    problem = replace(stack.problem, windows=(*stack.problem.windows[-1:], *held), handovers=())
    effects, mended = yield from find(problem, stack, refit=False)
    return effects if mended and (mended.R < MAX_MENDED_VARIANCE_RATIO * stack.R).all() else []


def _silent_inputs(problem: FitProblem) -> list[_Silent]:
    model = problem.model
    ages = np.concatenate([window.rows[:][:, window_layout(model)["age"]] for window in problem.windows])
    found = []
    for k, (signal, age) in enumerate(zip(model.inputs.values(), ages.T, strict=True)):
        peaks = age[:-1][age[1:] <= age[:-1]]
        usual = float(np.median(peaks) if len(peaks) else 0) + 1 / model.sample_rate
        if signal.hold == "zero" and not signal.timeout and age.max() > MIN_SILENCE_RATIO * usual:
            found.append(_Silent(k, usual, float(age.max())))
    return found


def _timed_out(problem: FitProblem, k: int, limit: float) -> tuple[Window, ...]:
    """The windows with input `k` at 0 wherever its last sample is `limit` seconds old."""
    at = window_layout(problem.model)
    windows = []
    for window in problem.windows:
        rows = window.rows[:].copy()
        ages = rows[:, at["age"].start + k]
        # A row's own sample may end a silence, which then lasted through the step before it.
        earlier_ages = np.append(max(ages[0] - rows[0, 0], 0), ages[:-1])
        rows[ages >= limit, at["u"].start + k] = 0
        rows[earlier_ages >= limit, at["before"].start + k] = 0
        windows.append(replace(window, rows=rows))
    return tuple(windows)

"""The effects that are tried one by one, and only reported: a reversed sign, and a command that times out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....data.windows import Window, window_layout
from ....results import SIGN, TIMEOUT, Effect
from ....standards import CLEARLY, NEAR, WILD
from ....work import Work, each
from ...uncertainty import chance_limit
from .. import ladder
from ..fit import Fit, Problem, descend, start_at
from ..uncertainty import halves


def reversed_signs(problem: Problem, R: np.ndarray, at_once: bool) -> Work[tuple[list[Effect], Fit | None]]:
    """The signals whose reversal lets the model explain data that it otherwise does not; and that fit."""
    model, memories = problem.replayer.model, ladder.rungs(problem)[:3]
    problems = [
        problem,
        *(replace(problem, windows=_reversed(problem, k)) for k in range(len(model.signals))),
    ]
    climbs = yield from each(
        [ladder.climb(one, memories, problem.prior.centre, R) for one in problems], at_once
    )
    given, *fits = (fits[-1] if fits and fits[-1].memory == memories[-1] else None for fits in climbs)
    best = min(filter(None, fits), key=lambda fit: fit.cost, default=None)
    if best is None or (given and not (best.cost < given.cost and (CLEARLY * best.R < given.R).any())):
        return [], None
    as_good = [fit is not None and fit.cost - best.cost < best.colour * chance_limit(1) for fit in fits]
    return [
        Effect(SIGN, name, -1.0, 0.0, False)
        for name, good in zip(model.signals, as_good, strict=True)
        if good
    ], best


def timeouts(problem: Problem, like: Fit, refit: bool) -> Work[tuple[list[Effect], Fit | None]]:
    """A held input that the data follows far better where it counts as 0 some time after its last sample.

    The fit `like` gives θ and the noise. With `refit`, that θ may be wrong for lack of the time-out, and the
    fit that is returned has it right.
    """
    model = problem.replayer.model
    for k, usual, longest in _stale(problem):
        fit = yield from problem.replay(like.estimate, like.memory, like.noise)
        best, seconds, factor = fit, math.inf, 2.0
        grid = usual * factor ** np.arange(math.ceil(math.log2(longest / usual)))
        while factor > 1 + NEAR:  # each round halves the ratio between the tries
            for limit in grid.tolist():
                trial = yield from replace(problem, windows=_timed_out(problem, k, limit)).replay(
                    best.z, fit.memory, fit.noise
                )
                if trial.cost < best.cost:
                    best, seconds = trial, limit
            if best is fit:
                break
            if refit:
                best = yield from descend((yield from start_at(best.problem, best.z, best.R, fit.memory)))
            factor **= 0.5
            grid = seconds * factor ** np.array([-2.0, -1, 1, 2])
        # Twice over, since 0 may just happen to be nearer to commands that were lost on the way.
        if best is not fit and halves((fit.cost - best.cost) / 2, best):
            return [
                Effect(
                    TIMEOUT,
                    list(model.inputs)[k],
                    seconds,
                    max(seconds * (factor - 1), 1 / model.sample_rate),
                    False,
                )
            ], best
    return [], None


def timeout_in(stack: Fit, held: Sequence[Window]) -> Work[list[Effect]]:
    """For windows that disagree with the stack, whose θ is taken as right. It must make them agree."""
    problem = replace(stack.problem, windows=(*stack.problem.windows[-1:], *held), links=())
    named, mended = yield from timeouts(problem, stack, refit=False)
    return named if mended and (mended.R < CLEARLY * stack.R).all() else []


def _stale(problem: Problem) -> list[tuple[int, float, float]]:
    """The held inputs that fell silent for far longer than usual: which, the usual and the longest."""
    model, found = problem.replayer.model, []
    ages = np.concatenate([window.rows[:][:, window_layout(model)["age"]] for window in problem.windows])
    for k, (signal, age) in enumerate(zip(model.inputs.values(), ages.T, strict=True)):
        peaks = age[:-1][age[1:] <= age[:-1]]
        usual = float(np.median(peaks) if len(peaks) else 0) + 1 / model.sample_rate
        if signal.hold == "zero" and not signal.timeout and age.max() > WILD * usual:
            found.append((k, usual, float(age.max())))
    return found


def _reversed(problem: Problem, signal: int) -> tuple[Window, ...]:
    model, at = problem.replayer.model, window_layout(problem.replayer.model)
    plant, output, windows = model.plant, signal - len(model.inputs), []
    columns = [at["u"].start + signal, *([at["before"].start + signal] if output < 0 else [])]
    for window in problem.windows:
        rows, moments, state = window.rows[:].copy(), window.moments.copy(), window.first_state
        rows[:, columns], moments[1, signal] = -rows[:, columns], -moments[1, signal]
        if output in plant.linear:
            k = plant.linear.index(output)
            state = state - 2 * (plant.C[k] @ state + plant.c[k]) * plant.onto_outputs[:, k]
        windows.append(replace(window, rows=rows, moments=moments, first_state=state))
    return tuple(windows)


def _timed_out(problem: Problem, k: int, limit: float) -> tuple[Window, ...]:
    at, windows = window_layout(problem.replayer.model), []
    for window in problem.windows:
        rows = window.rows[:].copy()
        ages = rows[:, at["age"].start + k]
        # A row's own sample may end a silence, which then lasted through the step before it.
        earlier = np.append(max(ages[0] - rows[0, 0], 0), ages[:-1])
        rows[ages >= limit, at["u"].start + k], rows[earlier >= limit, at["before"].start + k] = 0, 0
        windows.append(replace(window, rows=rows))
    return tuple(windows)

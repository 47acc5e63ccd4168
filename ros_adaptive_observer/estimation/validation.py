"""Scores the final θ̂ on a recording: by a free run, and by the filter's one-step prediction."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..model.errors import InputError
from .data.timeline import Timeline
from .estimator import Estimator
from .free_run import FreeRun
from .kalman.graphs import BLOWN_UP
from .robot.estimator import RobotEstimator
from .robot.validation import validate_robot
from .scores import Chunks, Spaced, Validation
from .standards import FEW, PLENTY
from .state.tracker import Tracker

_FIRST_SHARE = 0.05
"""The first state is fitted on this share of the recording, within the limit on rows at once, so that slow
states can be told apart. It gets at least half a window, which is what the states get after a silence."""


class _Stretch(NamedTuple):
    follows: bool
    states: np.ndarray
    t: np.ndarray
    rows: np.ndarray
    residuals: np.ndarray


def own_run(estimator: Estimator, chunks: Callable[[], Chunks], duration: float) -> Validation:
    """For the eye: a free run, or one window at a time where a free run does worse than a constant would."""
    whole = validate(estimator, chunks(), duration)
    if isinstance(estimator, RobotEstimator):
        return whole
    motions = np.ma.masked_invalid(whole.measured).std(axis=0).filled(math.inf)
    errors = [math.inf if score["rmse"] is None else score["rmse"] for score in whole.scores.values()]
    return whole if (errors <= motions).all() else validate(estimator, chunks(), span=estimator.model.window)


def validate(
    estimator: Estimator, chunks: Chunks, duration: float = 0.0, span: float = math.inf
) -> Validation:
    """`duration` is that of the recording."""
    if isinstance(estimator, RobotEstimator):
        return validate_robot(estimator, chunks)
    model, outputs = estimator.model, len(estimator.model.outputs)
    run = FreeRun(model, estimator.learned, estimator.output_noise)
    free, predicted = np.zeros((3, outputs)), np.zeros((2, outputs))
    spaced = Spaced(1 + 2 * outputs)
    for follows, states, t, rows, residuals in _long_starts(_stretches(estimator, chunks)):
        rows = run.corrected(rows, follows)
        if not follows:
            seconds = max(model.window / 2, 0 if spaced.seen else _FIRST_SHARE * duration)
            count = min(max(FEW, int(np.searchsorted(t, t[0] + seconds))), PLENTY)
            run.resume(t[:count], rows[:count], states[0])
            began = t[0]
        pieces, first = [], 0
        while (last := max(int(np.searchsorted(t, began + span)), first)) < len(t):
            pieces.append(run.errors(t[first : last + 1], rows[first : last + 1]))
            run.restart(states[last], rows[last])
            began, first = t[last], last + 1
        pieces += [run.errors(t[first:], rows[first:])] if first < len(t) else []
        errors, measured = np.concatenate(pieces), rows[:, -outputs:]
        given = ~np.isnan(measured)
        with np.errstate(over="ignore", invalid="ignore"):
            free += [np.where(given, part, 0).sum(axis=0) for part in (given, errors**2, np.abs(errors))]
        points = np.column_stack([t, measured, measured - errors])[given.any(axis=1)]
        given[: 0 if follows else FEW] = False
        predicted += [np.where(given, part, 0).sum(axis=0) for part in (given, residuals**2)]
        spaced.add(points)
    if not free[0].any():
        raise InputError(
            "the validation recording has no samples of the outputs at which the inputs are known."
        )
    scores, kept = {}, spaced.rows
    for i, name in enumerate(model.outputs):
        rmse = float(np.sqrt(free[1, i] / free[0, i])) if free[0, i] else np.nan
        bounded = rmse < BLOWN_UP * model.plant.output_half[i] and not run.left_ranges
        scores[name] = {
            "rmse": rmse if bounded else None,
            "mae": float(free[2, i] / free[0, i]) if bounded else None,
            "prediction_rmse": float(np.sqrt(predicted[1, i] / predicted[0, i])) if predicted[0, i] else None,
        }
    simulated = kept[:, 1 + outputs :]
    simulated[~(np.abs(simulated - kept[:, 1 : 1 + outputs]) < BLOWN_UP * model.plant.output_half)] = np.nan
    return Validation(scores, kept[:, 0], kept[:, 1 : 1 + outputs], simulated, span)


def _long_starts(stretches: Iterable[_Stretch]) -> Iterator[_Stretch]:
    """The same rows, with those after each break gathered, so that a state can be fitted to them."""
    held: _Stretch | None = None
    for stretch in stretches:
        if held and stretch.follows and not held.follows and len(held.t) < PLENTY:
            stretch = _Stretch(False, *map(np.concatenate, zip(held[1:], stretch[1:], strict=True)))
        elif held:
            yield held
        held = stretch
    if held:
        yield held


def _stretches(estimator: Estimator, chunks: Chunks) -> Iterator[_Stretch]:
    """The recording through a tracker that keeps the final θ̂, less its gaps and dropouts."""
    timeline, tracker = Timeline(estimator.model, Counter()), Tracker(estimator.design)
    tracker.configure(estimator.learned, estimator.output_noise)
    follows = False

    def consume(keep: int) -> Iterator[_Stretch]:
        nonlocal follows
        while timeline.size > keep:
            rows, _, blind = timeline.take(timeline.stamps[min(timeline.size, PLENTY) - 1])
            carries = tracker.consume(rows, timeline.gap)
            usable = (carries[1:, tracker.layout.index("active")] > 0) & ~blind
            blocks, follows = tracker.blocks(rows, carries, usable, follows), bool(usable[-1])
            for block in blocks:
                first = 1 + int(np.searchsorted(rows[:, 0], block.t[0]))
                residuals = carries[first : first + len(block.t), tracker.layout["residual"]]
                yield _Stretch(block.follows, block.state, block.t, block.rows, residuals)

    timeline.gap = estimator.gap
    for t, values in chunks:
        if timeline.jumps_back(np.asarray(t, float), estimator.horizon):
            yield from consume(0)
            timeline.clear()
            tracker.restart()
        timeline.extend(np.asarray(t, float), np.asarray(values, float))
        yield from consume(PLENTY)
    yield from consume(0)

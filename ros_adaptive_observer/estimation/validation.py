"""Scores the final θ̂ on a recording: by a free run, and by the filter's one-step prediction."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..model.errors import InputError
from ..model.model import Model
from .data.timeline import Timeline
from .engine import Engine
from .free_run import FreeRun
from .kalman.graphs import BLOWN_UP
from .results import REPEATS, ParameterEstimate
from .robot.engine import RobotEngine
from .robot.validation import validate_robot
from .scores import Chunks, SpacedByOutput, Validation
from .screening.screen import Screen
from .state.tracker import Tracker

STATE_FIT_WINDOWS = 1 / 2
"""After a break, the free run's state is fitted to this much data."""
FIRST_STATE_FIT_SHARE = 0.05
"""The first state is fitted to at least this share of the recording, to tell slow states apart."""
MIN_STATE_FIT_ROWS = 8
MAX_STATE_FIT_ROWS = 4000
"""However long those times are, the fit takes no more rows than this, so that it stays quick."""
SETTLING_ROWS = 8
"""The filter's predictions are not scored for this many rows after a break, while it finds the state."""
_ROWS_AT_ONCE = 4000
"""The filter takes this many rows at a time. As many wait behind them, since the next chunk may overlap."""


class _Stretch(NamedTuple):
    """An unbroken run of rows, with what the filter made of them."""

    follows: bool
    """Whether it comes directly after the last stretch."""
    t: np.ndarray
    rows: np.ndarray
    """The rows, with the columns of `window_layout`."""
    states: np.ndarray
    """The filter's state after each row, with the shape (rows, states)."""
    residuals: np.ndarray
    """The filter's innovations, with the shape (rows, outputs)."""


class _ErrorSums:
    """The number of each output's errors, and the sums of their squares and of their sizes."""

    def __init__(self, outputs: int) -> None:
        self.count = np.zeros(outputs)
        self._squares = np.zeros(outputs)
        self._sizes = np.zeros(outputs)

    def add(self, errors: np.ndarray, counted: np.ndarray) -> None:
        """Adds the errors that are `counted`. Both arrays have the shape (rows, outputs)."""
        self.count += counted.sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):  # a free run may diverge
            self._squares += np.where(counted, errors**2, 0).sum(axis=0)
            self._sizes += np.where(counted, np.abs(errors), 0).sum(axis=0)

    def rmse(self, output: int) -> float | None:
        return float(np.sqrt(self._squares[output] / self.count[output])) if self.count[output] else None

    def mae(self, output: int) -> float | None:
        return float(self._sizes[output] / self.count[output]) if self.count[output] else None


class _RepeatedErrors:
    """A repeat that an adopted effect skips has the error of the sample that it repeats.

    So a free run is scored on the same samples with and without that effect.
    """

    def __init__(self, model: Model, learned: ParameterEstimate) -> None:
        adopted = {effect.signal for effect in learned.effects if effect.adopted and effect.kind == REPEATS}
        self._has_repeats = np.array([name in adopted for name in model.outputs])
        self._latest = np.full(len(model.outputs), np.nan)

    def of(self, errors: np.ndarray, given: np.ndarray, stretch: _Stretch) -> tuple[np.ndarray, np.ndarray]:
        """Returns each row's latest errors, and whether that row has a repeat that was skipped."""
        errors = np.vstack([self._latest if stretch.follows else np.nan * self._latest, errors])
        rows = np.arange(1, len(errors))[:, None]
        latest = np.take_along_axis(errors, np.maximum.accumulate(np.where(given, rows, 0)), axis=0)
        self._latest = latest[-1]
        was_published = ~np.isnan(stretch.rows[:, -given.shape[1] :])
        return latest, self._has_repeats & was_published & ~given & ~np.isnan(latest)


def own_run(estimator: Engine, chunks: Callable[[], Chunks], duration: float) -> Validation:
    """Returns a run to plot: a free run, or one window at a time where that does worse than a constant."""
    whole = validate(estimator, chunks(), duration)
    if estimator.model.state_is_measured:  # nothing is integrated, so nothing can drift
        return whole
    deviations = np.ma.masked_invalid(whole.measured).std(axis=0).filled(math.inf)
    errors = [math.inf if score["rmse"] is None else score["rmse"] for score in whole.scores.values()]
    if (errors <= deviations).all():
        return whole
    return validate(estimator, chunks(), span=estimator.model.window)


def validate(estimator: Engine, chunks: Chunks, duration: float = 0.0, span: float = math.inf) -> Validation:
    """Scores the estimator's θ̂ on a recording that lasts `duration` seconds.

    Every `span` seconds, the free run starts again from the filter's state.
    """
    if isinstance(estimator, RobotEngine):
        return validate_robot(estimator, chunks)
    model = estimator.model
    outputs = len(model.outputs)
    run = FreeRun(model, estimator.learned, estimator.output_noise)
    simulation = _ErrorSums(outputs)
    prediction = _ErrorSums(outputs)
    points = SpacedByOutput(outputs)
    repeated = _RepeatedErrors(model, estimator.learned)
    for stretch in _with_long_starts(_stretches(estimator, chunks)):
        t = stretch.t
        rows = run.corrected(stretch.rows, stretch.follows)
        if not stretch.follows:
            count = _state_fit_rows(model, t, 0 if points.seen else FIRST_STATE_FIT_SHARE * duration)
            run.resume(t[:count], rows[:count], stretch.states[0])
            span_began = t[0]
        pieces = []
        first = 0
        while (last := max(int(np.searchsorted(t, span_began + span)), first)) < len(t):
            pieces.append(run.errors(t[first : last + 1], rows[first : last + 1]))
            run.restart(stretch.states[last], rows[last])
            span_began = t[last]
            first = last + 1
        if first < len(t):
            pieces.append(run.errors(t[first:], rows[first:]))
        errors = np.concatenate(pieces)

        measured = rows[:, -outputs:]
        given = ~np.isnan(measured)
        simulation.add(errors, given)
        simulation.add(*repeated.of(errors, given, stretch))
        points.add(np.column_stack([t, measured, measured - errors]), given)
        if not stretch.follows:
            given[:SETTLING_ROWS] = False
        prediction.add(stretch.residuals, given)
    if not simulation.count.any():
        raise InputError(
            "the validation recording has no samples of the outputs at which the inputs are known."
        )
    return _validation(model, _scores(model, simulation, prediction, run.left_ranges), points.rows, span)


def _state_fit_rows(model: Model, t: np.ndarray, least_seconds: float) -> int:
    """Returns how many of the rows after a break, which have the stamps `t`, the state is fitted to."""
    seconds = max(STATE_FIT_WINDOWS * model.window, least_seconds)
    rows = int(np.searchsorted(t, t[0] + seconds))
    return min(max(MIN_STATE_FIT_ROWS, rows), MAX_STATE_FIT_ROWS)


def _scores(
    model: Model, simulation: _ErrorSums, prediction: _ErrorSums, diverged: bool
) -> dict[str, dict[str, float | None]]:
    """Returns `Validation.scores`. `diverged` says whether a hidden state of the free run did."""
    scores = {}
    for i, name in enumerate(model.outputs):
        rmse = simulation.rmse(i)
        bounded = rmse is not None and rmse < BLOWN_UP * model.plant.output_half[i] and not diverged
        scores[name] = {
            "rmse": rmse if bounded else None,
            "mae": simulation.mae(i) if bounded else None,
            "prediction_rmse": prediction.rmse(i),
        }
    return scores


def _validation(
    model: Model, scores: dict[str, dict[str, float | None]], points: np.ndarray, span: float
) -> Validation:
    """Splits rows of (t, measured, simulated), and blanks the simulated values that have diverged."""
    outputs = len(model.outputs)
    measured = points[:, 1 : 1 + outputs]
    simulated = points[:, 1 + outputs :]
    bounded = np.abs(simulated - measured) < BLOWN_UP * model.plant.output_half
    return Validation(scores, points[:, 0], measured, np.where(bounded, simulated, np.nan), span)


def _with_long_starts(stretches: Iterable[_Stretch]) -> Iterator[_Stretch]:
    """Yields the same rows, with those after each break joined until a state can be fitted to them."""
    held: _Stretch | None = None
    for stretch in stretches:
        if held is None:
            held = stretch
        elif stretch.follows and not held.follows and len(held.t) < MAX_STATE_FIT_ROWS:
            held = _Stretch(
                follows=False,
                t=np.concatenate([held.t, stretch.t]),
                rows=np.concatenate([held.rows, stretch.rows]),
                states=np.concatenate([held.states, stretch.states]),
                residuals=np.concatenate([held.residuals, stretch.residuals]),
            )
        else:
            yield held
            held = stretch
    if held is not None:
        yield held


def _stretches(estimator: Engine, chunks: Chunks) -> Iterator[_Stretch]:
    """Runs the recording through a filter at the final θ̂, and yields all but its gaps and dropouts."""
    timeline = Timeline(estimator.model, Counter())
    timeline.gap = estimator.gap
    screen = Screen(estimator.model, estimator.screen.found)
    screen.prepare(timeline)
    tracker = Tracker(estimator.design)
    tracker.configure(estimator.learned, estimator.output_noise)
    follows = False

    def consume(keep: int) -> Iterator[_Stretch]:
        nonlocal follows
        while timeline.size > keep:
            taken = timeline.take(timeline.stamps[min(timeline.size, _ROWS_AT_ONCE) - 1])
            blind = screen.blind(taken)
            # The first carry is the one from before these rows.
            carries = tracker.consume(taken.rows, timeline.gap)
            usable = (carries[1:, tracker.layout.index("active")] > 0) & ~blind
            blocks = tracker.blocks(taken.rows, carries, usable, follows)
            follows = bool(usable[-1])
            for block in blocks:
                first = 1 + int(np.searchsorted(taken.rows[:, 0], block.t[0]))
                residuals = carries[first : first + len(block.t), tracker.layout["residual"]]
                yield _Stretch(block.follows, block.t, block.rows(estimator.model), block.state, residuals)

    for t, values in chunks:
        stamps = np.asarray(t, float)
        if timeline.jumps_back(stamps, estimator.horizon):
            yield from consume(keep=0)
            timeline.clear()
            screen.restart_time()
            tracker.restart()
        timeline.extend(stamps, screen.chunk(stamps, np.asarray(values, float)))
        yield from consume(keep=_ROWS_AT_ONCE)
    yield from consume(keep=0)

"""Scores the final θ̂ on a second recording: by a free run, and by the filter's one-step prediction."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..kernels import Layout, Scan
from ..model.errors import InputError
from ..model.plant import column
from .estimator import Estimator
from .kalman import Kalman, present
from .learner import Block, complete
from .noise import NoiseMeter
from .timeline import Timeline
from .tracker import Tracker
from .windows import WindowCutter, window_layout

_FIT_SHARE = 0.5
"""The initial state is fitted on this share of a window, at the start and after each gap."""
_SETTLING = 10  # samples after each start that the filter needs to find the state
_BLOWN_UP = 100.0  # half-ranges
_KEPT_POINTS = 4000


@dataclass(frozen=True, eq=False)
class Validation:
    scores: dict[str, dict[str, float | None]]
    """Per output: `rmse` and `mae` of the free run (None where it blows up), and `prediction_rmse`."""
    t: np.ndarray
    measured: np.ndarray
    simulated: np.ndarray


def validate(estimator: Estimator, chunks: Iterable[tuple[np.ndarray, np.ndarray]]) -> Validation:
    model = estimator.model
    run, outputs = _FreeRun(estimator), len(model.outputs)
    free, predicted = np.zeros((3, outputs)), np.zeros((2, outputs))
    kept, stride, seen = np.zeros((0, 1 + 2 * outputs)), 1, 0
    for block, residual in _blocks(estimator, chunks):
        errors = run.errors(block)
        given = ~np.isnan(block.outputs)
        with np.errstate(over="ignore", invalid="ignore"):
            free += [np.where(given, part, 0).sum(axis=0) for part in (given, errors**2, np.abs(errors))]
        given[: 0 if block.follows else _SETTLING] = False
        predicted += [np.where(given, part, 0).sum(axis=0) for part in (given, residual**2)]
        rows = np.column_stack([block.t, block.outputs, block.outputs - errors])
        rows = rows[~np.isnan(block.outputs).all(axis=1)]
        kept, seen = np.concatenate([kept, rows[-seen % stride :: stride]]), seen + len(rows)
        while len(kept) > _KEPT_POINTS:
            kept, stride = kept[::2], 2 * stride
    if not free[0].any():
        raise InputError(
            "the validation recording has no samples of the outputs at which the inputs are known."
        )
    scores = {}
    for i, name in enumerate(model.outputs):
        rmse = float(np.sqrt(free[1, i] / free[0, i])) if free[0, i] else np.nan
        bounded = rmse < _BLOWN_UP * model.plant.output_half[i] and not run.left_ranges
        scores[name] = {
            "rmse": rmse if bounded else None,
            "mae": float(free[2, i] / free[0, i]) if bounded else None,
            "prediction_rmse": float(np.sqrt(predicted[1, i] / predicted[0, i])) if predicted[0, i] else None,
        }
    simulated = kept[:, 1 + outputs :]
    simulated[~(np.abs(simulated - kept[:, 1 : 1 + outputs]) < _BLOWN_UP * model.plant.output_half)] = np.nan
    return Validation(scores, kept[:, 0], kept[:, 1 : 1 + outputs], simulated)


def _blocks(
    estimator: Estimator, chunks: Iterable[tuple[np.ndarray, np.ndarray]]
) -> Iterator[tuple[Block, np.ndarray]]:
    """The recording through a tracker that keeps the final θ̂, with each block's residuals."""
    timeline, tracker = Timeline(estimator.model, Counter()), Tracker(estimator.design)
    tracker.configure(estimator.belief, estimator.output_noise)
    follows = False

    def consume(keep: int) -> Iterator[tuple[Block, np.ndarray]]:
        nonlocal follows
        while timeline.size > keep:
            rows = timeline.take(timeline.stamps[min(timeline.size, 8192) - 1]).rows
            carries = tracker.consume(rows, timeline.gap)
            carries[:, tracker.layout["usable"]] = carries[:, tracker.layout["active"]]
            blocks, follows = tracker.blocks(rows, carries, follows)
            for block in blocks:
                first = 1 + int(np.searchsorted(rows[:, 0], block.t[0]))
                yield block, carries[first : first + len(block.t), tracker.layout["residual"]]

    timeline.gap = estimator.gap
    for t, values in chunks:
        if timeline.jumps_back(np.asarray(t, float), estimator.horizon):
            yield from consume(0)
            timeline.clear()
            tracker.restart()
        timeline.extend(np.asarray(t, float), np.asarray(values, float))
        yield from consume(16384)
    yield from consume(0)


class _FreeRun:
    """The model alone, with T = ∂x/∂x₀ for fitting the state that it starts from."""

    def __init__(self, estimator: Estimator) -> None:
        model = self._model = estimator.model
        n, q, box = len(model.states), len(model.outputs), model.plant.parameters
        self._theta, self._sigma = (estimator.belief.values - box.middle) / box.half, estimator.output_noise
        self._at = Layout(x=n, T=(n, n), error=q, slope=(q, n))
        carry, old = self._at.symbols()
        row, sample = window_layout(model).symbols()
        theta = ca.SX.sym("theta", len(self._theta))
        kalman = Kalman(model.plant, theta)
        x = kalman.predict(kalman.wide(old["x"]), sample["before"], sample["u"], sample["dt"], 0).x
        error = column([kalman.error(i, sample["y"][i], x, sample["u"]) for i in range(q)])
        T, slope = ca.jacobian(x, old["x"]) @ old["T"], -ca.jacobian(error, old["x"]) @ old["T"]
        following = {"x": x, "T": T, "error": error, "slope": ca.if_else(present(slope), slope, 0)}
        self._scan = Scan(carry, row, theta, self._at.pack(following))
        self._carry = np.zeros(self._at.size)
        self.left_ranges = False

    def errors(self, block: Block) -> np.ndarray:
        rows = np.column_stack([block.dt, block.inputs_before, block.inputs, block.outputs])
        if not block.follows:
            self._carry = self._fitted_start(block)
        carries = self._scan.run(self._carry, rows, self._theta)[1:]
        self._carry, plant = carries[-1], self._model.plant
        distance = np.abs(carries[:, self._at["x"]] - plant.states.middle) / plant.states.half
        self.left_ranges |= not (distance[:, ~plant.measured] < _BLOWN_UP).all()
        return carries[:, self._at["error"]]

    def _fitted_start(self, block: Block) -> np.ndarray:
        """Gauss-Newton on the first samples, less their wild ones, with the ranges as a prior."""
        model, at, half = self._model, self._at, self._model.plant.states.half
        noise = NoiseMeter(model)
        noise.sigma = self._sigma
        windows = complete(WindowCutter(model, noise, Counter()).cut([block], True))
        start = np.zeros(at.size)
        start[at["x"]], start[at["T"]] = block.state[0], np.diag(half).ravel()
        if not windows or windows[0].end - windows[0].duration > block.t[0] + 1 / model.sample_rate:
            return start
        rows = windows[0].rows[: max(_SETTLING, int(_FIT_SHARE * len(windows[0].rows)))]
        start[at["x"]] = windows[0].first_state
        for count in (*[min(_SETTLING, len(rows))] * 3, *[len(rows)] * 5):
            carries = self._scan.run(start, rows[:count], self._theta)[1:]
            errors = (carries[:, at["error"]] / self._sigma).ravel()
            slopes = (carries[:, at["slope"]].reshape(count, -1, len(half)) / self._sigma[:, None]).reshape(
                -1, len(half)
            )
            errors, slopes = errors[np.isfinite(errors)], slopes[np.isfinite(errors)]
            prior = (windows[0].first_state - start[at["x"]]) / half
            step = np.linalg.lstsq(
                np.vstack([slopes, np.eye(len(half))]), np.concatenate([errors, prior]), rcond=None
            )[0]
            start[at["x"]] += half * np.clip(step, -1, 1)
        return start

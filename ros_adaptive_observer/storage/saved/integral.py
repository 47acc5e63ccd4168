"""The keys of the paper's learner."""

from collections.abc import Sequence

import numpy as np

from ...estimation.learning.integral.delay import Point
from ...estimation.learning.integral.state import IntegralState
from .members import Reader, Values

_LARGEST_NUMBER = 1e200


def written(state: IntegralState) -> Values:
    return {
        "theta": state.theta,
        "inverse_gain": state.inverse_gain,
        "history": state.history,
        "progress": [state.record, state.waited, state.purges, state.elapsed, state.full_rank_after],
        "by_sensitivity": [state.by_sensitivity],
        "main": _packed(state.main, state),
        "transient": _packed(state.transient, state),
    }


def read(reader: Reader, blank: IntegralState) -> IntegralState:
    parameters = len(blank.theta)
    record, waited, purges, elapsed, full_rank_after = _array(reader, "progress", (5,)).tolist()
    # Format 1 knew only the printed regression.
    by_sensitivity = reader.has("by_sensitivity") and bool(reader.array("by_sensitivity", (1,))[0])
    main = _array(reader, "main", (None, None))
    rows_per_point, left_over = divmod(main.shape[1] - 1, parameters + 2)
    if left_over:
        raise ValueError(f"main has the shape {main.shape}")
    return IntegralState(
        theta=_array(reader, "theta", (parameters,)),
        inverse_gain=_array(reader, "inverse_gain", (parameters, parameters)),
        history=_array(reader, "history", (None, parameters)),
        main=_points(main, rows_per_point, parameters),
        transient=_points(_array(reader, "transient", (None, main.shape[1])), rows_per_point, parameters),
        by_sensitivity=by_sensitivity,
        rows_per_point=rows_per_point,
        record=record,
        waited=waited,
        purges=int(purges),
        elapsed=elapsed,
        full_rank_after=full_rank_after,
    )


def _array(reader: Reader, key: str, shape: Sequence[int | None]) -> np.ndarray:
    array = reader.array(key, shape)
    if (np.abs(array) >= _LARGEST_NUMBER).any():
        raise ValueError(f"{key} is not finite")
    return array


def _packed(points: Sequence[Point], state: IntegralState) -> np.ndarray:
    """A row per point: its regressor row by row, its target, its visible error and its chord error."""
    width = state.rows_per_point * (len(state.theta) + 2) + 1
    rows = [np.concatenate([p.regressor.ravel(), p.target, p.visible_error, [p.chord_error]]) for p in points]
    return np.reshape(rows, (len(points), width))


def _points(packed: np.ndarray, rows: int, parameters: int) -> tuple[Point, ...]:
    points = []
    for numbers in packed:
        regressor, target, visible_error = np.split(
            numbers[:-1], [rows * parameters, rows * (parameters + 1)]
        )
        points.append(Point(regressor.reshape(rows, parameters), target, visible_error, float(numbers[-1])))
    return tuple(points)

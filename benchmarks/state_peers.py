"""The alternatives to the published state: a difference filter, the joint EKF, and a linear ARX model."""

import math

import numpy as np
from scipy.signal import lfilter

from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.model import Model

from .rig_peers import Peers
from .rigs import TUNINGS
from .state_rigs import Log

DIFFERENCE_GAINS = np.geomspace(0.01, 1, 30)
"""The share of each new difference that the low-pass filter takes in."""
NOISE_DIFFERENCE_ORDER = 4
MAX_ARX_ORDER = 10


def filtered_differences(t: np.ndarray, position: np.ndarray) -> list[np.ndarray]:
    """The backward difference through a first-order low-pass filter, for each of `DIFFERENCE_GAINS`."""
    differences = np.append(0, np.diff(position) / np.diff(t))
    return [lfilter([gain], [1, gain - 1], differences) for gain in DIFFERENCE_GAINS]


def ekf_states(model: Model, log: Log, first_states: dict[str, float]) -> list[Log]:
    """The joint EKF's states by name, for each of `TUNINGS`. It is told `first_states`."""
    model = edit_model(model, {f"states.{name}.initial": value for name, value in first_states.items()})
    values = _signals(model, log)
    noise = np.array([_white_noise(samples) for samples in values[:, len(model.inputs) :].T])
    peers = Peers(model, [(log["t"], values)])
    traces = (peers.ekf_trace(tuning, noise) for tuning in TUNINGS)
    return [dict(zip(model.states, trace.T, strict=False)) for trace in traces]


def arx_errors(train: Log, validation: Log, input_name: str, output_name: str) -> np.ndarray:
    """The one-step errors on `validation` of an ARX model that is fitted to `train`.

    Its order is the one, up to `MAX_ARX_ORDER`, with the least of these errors.
    """
    candidates = []
    for order in range(1, MAX_ARX_ORDER + 1):
        regressors = _arx_regressors(train[input_name], train[output_name], order)
        weights = np.linalg.lstsq(regressors, train[output_name][MAX_ARX_ORDER:], rcond=None)[0]
        predicted = _arx_regressors(validation[input_name], validation[output_name], order) @ weights
        candidates.append(predicted - validation[output_name][MAX_ARX_ORDER:])
    return min(candidates, key=lambda errors: errors @ errors)


def _arx_regressors(u: np.ndarray, y: np.ndarray, order: int) -> np.ndarray:
    """For each row from `MAX_ARX_ORDER` on: a constant, and the `order` earlier inputs and outputs."""
    rows = np.arange(MAX_ARX_ORDER, len(y))
    earlier = rows[:, None] - np.arange(1, order + 1)
    return np.column_stack([np.ones(len(rows)), u[earlier], y[earlier]])


def _signals(model: Model, log: Log) -> np.ndarray:
    """The inputs and then the outputs, (rows, signals), with the model file's scales and input delays."""
    t = log["t"]
    columns = []
    for name, signal in model.inputs.items():
        raw = np.interp(t - signal.delay, t, log[signal.column or name])
        columns.append(signal.scaled(raw))
    for name, output in model.outputs.items():
        columns.append(output.scaled(log[output.column or name]))
    return np.column_stack(columns)


def _white_noise(samples: np.ndarray) -> float:
    """A sensor's σ, from differences of an order that leaves little of a smooth signal."""
    differences = np.diff(samples[~np.isnan(samples)], NOISE_DIFFERENCE_ORDER)
    variance_gain = math.comb(2 * NOISE_DIFFERENCE_ORDER, NOISE_DIFFERENCE_ORDER)
    return math.sqrt(differences.var() / variance_gain)

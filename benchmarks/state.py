"""The published state on every measured rig with a reference, beside a difference filter and a joint EKF."""

import math
import sys
from typing import Any

import numpy as np

from ros_adaptive_observer import estimate, load_model
from ros_adaptive_observer.model.model import Model

from .problems import DATA
from .state_peers import arx_errors, ekf_states, filtered_differences
from .state_rigs import STATE_RIGS, Log, Reference, StateRig, read_log

PREDICTED_RIGS = {"disk": "angle (rad)", "dryer": "air (V)"}
"""The rigs that are scored one step ahead, by folder. Each has one input and one output."""
STAMP_TOLERANCE = 1e-6
"""Seconds by which a published stamp may precede the row that it belongs to."""


def second_half(values: np.ndarray) -> np.ndarray:
    return values[len(values) // 2 :]


def rms(errors: np.ndarray) -> float:
    """The root mean square, which is infinite for a run that has diverged."""
    with np.errstate(over="ignore"):
        value = float(np.sqrt(np.mean(errors**2)))
    return value if math.isfinite(value) else math.inf


def published(model: Model, log: Log) -> Log:
    """The columns that `estimate` gives, at the log's rows. It gets only the model's own signals."""
    signals = {**model.inputs, **model.outputs}
    given = ["t", *(signal.column or name for name, signal in signals.items())]
    table = estimate(model, {column: log[column] for column in given}).table
    rows = np.searchsorted(table["t"], log["t"] - STAMP_TOLERANCE)
    rows = np.minimum(rows, len(table["t"]) - 1)
    return {name: column[rows] for name, column in table.items()}


def scores(reference: Reference, log: Log, ours: Log, ekf_runs: list[Log]) -> dict[str, Any]:
    """One state's figures over the second half of the log."""
    truth = reference.values(log)

    def errors_of(values: np.ndarray) -> np.ndarray:
        errors = second_half(values - truth)
        return (errors + np.pi) % (2 * np.pi) - np.pi if reference.is_heading else errors

    errors = errors_of(ours[reference.state])
    sigma = second_half(ours[f"{reference.state}_std"])
    ekf_errors = sorted(rms(errors_of(run[reference.state])) for run in ekf_runs)
    speeds = filtered_differences(log["t"], log[reference.rate_of]) if reference.rate_of else []
    return {
        "state": reference.label,
        "this package": rms(errors),
        "within 2 σ": f"{np.mean(np.abs(errors) < 2 * sigma):.0%}",
        "σ / error": float(np.median(sigma)) / rms(errors),
        "difference filter": min((rms(errors_of(speed)) for speed in speeds), default=""),
        "best EKF": ekf_errors[0],
        "median EKF": ekf_errors[len(ekf_errors) // 2],
    }


def compare_states(name: str, rig: StateRig) -> list[dict[str, Any]]:
    model = rig.model()
    log = read_log(rig.folder, "train.csv", rig.rows)
    ours = published(model, log)
    # An EKF cannot search for a heading, so it starts from the reference's.
    headings = {one.state: float(one.values(log)[0]) for one in rig.references if one.is_heading}
    ekf_runs = ekf_states(model, log, headings)
    return [{"rig": name, **scores(reference, log, ours, ekf_runs)} for reference in rig.references]


def compare_predictions(folder: str, label: str) -> dict[str, Any]:
    model = load_model(DATA / folder / "model.yaml")
    (input_name,) = model.inputs
    (output_name,) = model.outputs
    train = read_log(folder, "train.csv")
    validation = read_log(folder, "validation.csv")
    summary = estimate(model, train, validate=validation).summary
    return {
        "rig": folder,
        "output": label,
        "this package": summary["validation"][output_name]["prediction_rmse"],
        "linear ARX": rms(arx_errors(train, validation, input_name, output_name)),
    }


def measure() -> list[list[dict[str, Any]]]:
    states = []
    for name, rig in STATE_RIGS.items():
        if (DATA / rig.folder).exists():
            states += compare_states(name, rig)
    predictions = [
        compare_predictions(folder, label)
        for folder, label in PREDICTED_RIGS.items()
        if (DATA / folder).exists()
    ]
    if not states and not predictions:
        sys.exit(f"{DATA} holds no measured rig; docs/data.md says where each is published.")
    return [rows for rows in (states, predictions) if rows]

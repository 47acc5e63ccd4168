"""The data of each plot, in the form that report.js draws."""

import base64
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..estimation.results import ParameterEstimate, TermCurve
from ..estimation.scores import Validation
from .history import EPOCH_LIKE, MAX_MARKS, History
from .thinning import Thinned
from .wording import SIGMAS, memory_label

Truth = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Times, and the true states and parameters at each."""
_GAP_SHARE = 0.1
"""Of a time axis, for all its gaps together."""


@dataclass
class Plot:
    name: str
    unit: str = ""
    lines: list[dict[str, Any]] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    low: float = math.inf
    high: float = -math.inf

    def line(self, role: str, t: np.ndarray, values: np.ndarray, std: np.ndarray | None = None) -> "Plot":
        """`role` is the line's label and chooses its style. A long silence breaks the line."""
        finite = values[np.abs(values) < 1e30]
        self.low, self.high = finite.min(initial=self.low), finite.max(initial=self.high)
        breaks = _breaks(t) if not self.options.get("stepped") else np.zeros(0, int)
        line = {"role": role, "t": _encoded(np.insert(t, breaks, t[breaks]), "<f8")}
        line["y"] = _encoded(np.insert(values, breaks, np.nan), "<f8")
        if std is not None:
            line["band"] = _encoded(np.insert(np.minimum(SIGMAS * std, 1e30), breaks, np.nan), "<f4")
        self.lines.append(line)
        return self

    def fit(self, margin: float = 0.0) -> "Plot":
        """Fits the view to the lines, since the first bands are far wider than anything of interest."""
        if self.low <= self.high:
            pad = max(0.08 * (self.high - self.low), margin) or abs(self.high) / 10 or 1.0
            self.options["range"] = [float(self.low - pad), float(self.high + pad)]
        return self


def make_plots(
    history: History,
    learned: ParameterEstimate,
    runs: Mapping[str, Validation],
    validation: Validation | None,
    truth: Truth | None,
) -> dict[str, list[Plot]]:
    """The plots of each section of the page. `runs` has the model's own run over each recording."""
    history.flush()
    model, marks = history.model, [*history.changes, *history.joins]

    def with_truth(plot: Plot, part: int, index: int) -> Plot:
        if truth is not None and len(truth[0]):
            series = Thinned(2, history.points).add(
                np.asarray(truth[0]) - history.origin, np.asarray(truth[part])[:, index]
            )
            plot.line("truth", *series.rows.T)
        return plot

    plots: dict[str, list[Plot]] = {key: [] for key in ("parameters", "states", "outputs", "residuals")}
    for k, (name, parameter) in enumerate(model.parameters.items()):
        plot = Plot(name, parameter.unit, options={"stepped": True, "marks": marks})
        plot.line("estimate", *history.parameters[k].rows.T)
        span = parameter.range[1] - parameter.range[0]
        plots["parameters"].append(
            with_truth(plot, 2, k).fit(float(np.fmin(1.5 * SIGMAS * learned.std[k], span)))
        )
    for k, (name, state) in enumerate(model.states.items()):
        plot = Plot(name, state.unit).line("estimate", *history.states[k].rows.T)
        plots["states"].append(with_truth(plot, 1, k).fit())
    # Where the state is measured, what the model derives is what it leaves unexplained.
    section = "residuals" if model.state_is_measured else "states"
    for (name, formula), series in zip(model.derived.items(), history.derived, strict=True):
        plot = Plot(name, formula.unit).line("estimate", *series.rows.T)
        plots[section].append(plot if model.state_is_measured else plot.fit())
    for k, (name, output) in enumerate(() if model.state_is_measured else model.outputs.items()):
        plots["residuals"].append(Plot(name, output.unit).line("residual", *history.residuals[k].rows.T))
    for k, (log, run) in enumerate(runs.items()):
        plots["outputs"] += _against_the_data(
            history, run, f"run {k}", log if len(runs) > 1 else "", history.points // len(runs)
        )
    plots["validation"] = (
        _against_the_data(history, validation, "validation", "", history.points) if validation else []
    )
    t, excitation = history.excitation.rows.T
    plot = Plot("smallest eigenvalue", options={"stepped": True, "log": True, "marks": marks})
    plots["excitation"] = [plot.line("excitation", t, np.where(excitation > 0, excitation, np.nan))]
    if not (excitation > 0).any():
        plots["excitation"] = []
    track = history.track.drawing()
    plots["track"] = [Plot("y against x", "m", options={"track": track})] if track else []
    plots["terms"] = [_term(history, curve) for curve in learned.curves]
    plots["memory"] = _against_the_memory(history, learned)
    # Plots on one time axis zoom together, and leave out the same gaps.
    axis = {"axis": "main", "gaps": _gaps(history.states[0].rows[:, 0])}
    for section in ("parameters", "states", "residuals", "excitation"):
        for plot in plots[section]:
            plot.options |= axis
            axis = {"axis": "main"}
    return plots


def _against_the_data(history: History, run: Validation, axis: str, log: str, points: int) -> list[Plot]:
    plots, times = [], run.t - (math.floor(run.t[0]) if len(run.t) and abs(run.t[0]) >= EPOCH_LIKE else 0)
    for k, name in enumerate(run.scores):
        t, measured, simulated = (
            Thinned(3, max(points, 8)).add(times, run.measured[:, k], run.simulated[:, k]).rows.T
        )
        plot = Plot(
            f"{name} in {log}" if log else name, history.model.outputs[name].unit, options={"axis": axis}
        )
        plot.line("measured", t, measured).options |= {} if k else {"gaps": _gaps(times)}
        # A free run that leaves for good must not flatten the measurement.
        span, low, high = plot.high - plot.low, plot.low, plot.high
        plot.line("model", t, simulated)
        plot.low, plot.high = max(plot.low, low - span), min(plot.high, high + span)
        plots.append(plot.fit())
    return plots


def _term(history: History, curve: TermCurve) -> Plot:
    """The variable's name is the user's text, so it stands in the caption and not in the plot."""
    unit = {**history.model.states, **history.model.inputs}[curve.variable].unit
    against = f"{curve.variable} ({unit})" if unit else curve.variable
    points = curve.points[np.isfinite(curve.points).all(axis=1)]
    term = {"line": curve.line.T.tolist(), "points": points.T.tolist()}
    return Plot(f"{curve.label}, against {against}", options={"term": term})


def _against_the_memory(history: History, learned: ParameterEstimate) -> list[Plot]:
    if len(learned.by_memory) < 2:
        return []
    memories = learned.by_memory[:, 0].tolist()
    labels = list(map(memory_label, memories))
    plots = []
    for k, (name, parameter) in enumerate(history.model.parameters.items()):
        values, reach = learned.by_memory[:, 1 + k], SIGMAS * float(learned.std[k])
        rungs = {
            "labels": labels,
            "values": values.tolist(),
            "chosen": [memory == learned.memory for memory in memories],
            "band": [float(learned.values[k]) - reach, float(learned.values[k]) + reach],
        }
        plots.append(Plot(name, parameter.unit, options={"rungs": rungs}))
    return plots


def _breaks(t: np.ndarray) -> np.ndarray:
    """The places of the points that come after a long silence, or after a jump back."""
    steps = np.diff(t)
    return np.flatnonzero((steps > max(1.0, 20 * np.median(steps) if steps.size else 0)) | (steps < 0)) + 1


def _gaps(t: np.ndarray) -> list[list[float]]:
    """The longest silences, in order: the start, the end, and the seconds of axis that each is given."""
    gaps = np.array([t[_breaks(t) - 1], t[_breaks(t)]]).T
    if not len(gaps) or (gaps[:, 1] < gaps[:, 0]).any():
        return []
    lengths = gaps[:, 1] - gaps[:, 0]
    width = (t[-1] - t[0] - lengths.sum()) * _GAP_SHARE / max(min(len(gaps), MAX_MARKS), 5)
    longest = np.sort(np.argsort(-lengths)[:MAX_MARKS])
    return [[*gaps[k].tolist(), float(width)] for k in longest if lengths[k] > 2 * width > 0]


def _encoded(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.asarray(values, kind).tobytes()).decode()

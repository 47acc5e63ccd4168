"""The data of each plot, in the form that report.js draws."""

import base64
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..estimation.results import Belief
from .history import History
from .thinning import Thinned
from .wording import SIGMAS

Truth = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Times, and the true states and parameters at each."""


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
        steps = np.diff(t)
        long = 20 * np.median(steps) if steps.size and not self.options.get("stepped") else math.inf
        breaks = np.flatnonzero((steps > max(1.0, long)) | (steps < 0)) + 1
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
    history: History, belief: Belief, validation: Any, truth: Truth | None
) -> dict[str, list[Plot]]:
    """The plots of each section of the page."""
    history.flush()
    model = history.model

    def with_truth(plot: Plot, part: int, index: int) -> Plot:
        if truth is not None and len(truth[0]):
            series = Thinned(2, history.points).add(
                np.asarray(truth[0]) - history.origin, np.asarray(truth[part])[:, index]
            )
            plot.line("truth", *series.rows.T)
        return plot

    plots: dict[str, list[Plot]] = {
        key: [] for key in ("parameters", "states", "outputs", "residuals", "validation")
    }
    for k, (name, parameter) in enumerate(model.parameters.items()):
        plot = Plot(name, parameter.unit, options={"stepped": True, "marks": history.changes})
        plot.line("estimate", *history.parameters[k].rows.T)
        span = parameter.range[1] - parameter.range[0]
        plots["parameters"].append(
            with_truth(plot, 2, k).fit(float(np.fmin(1.5 * SIGMAS * belief.std[k], span)))
        )
    for k, (name, state) in enumerate(model.states.items()):
        plot = Plot(name, state.unit).line("estimate", *history.states[k].rows.T)
        plots["states"].append(with_truth(plot, 1, k).fit())
    for (name, formula), series in zip(model.derived.items(), history.derived, strict=True):
        plots["states"].append(Plot(name, formula.unit).line("estimate", *series.rows.T))
    for k, (name, output) in enumerate(model.outputs.items()):
        t, measured, predicted = history.outputs[k].rows.T
        plots["outputs"].append(
            Plot(name, output.unit).line("measured", t, measured).line("predicted", t, predicted)
        )
        plots["residuals"].append(Plot(name, output.unit).line("residual", *history.residuals[k].rows.T))
        if validation is not None:
            series = Thinned(3, history.points).add(
                validation.t, validation.measured[:, k], validation.simulated[:, k]
            )
            t, measured, simulated = series.rows.T
            plot = Plot(name, output.unit, options={"separate": True}).line("measured", t, measured)
            # A free run that leaves for good must not flatten the measurement.
            span, low, high = plot.high - plot.low, plot.low, plot.high
            plot.line("simulated", t, simulated)
            plot.low, plot.high = max(plot.low, low - span), min(plot.high, high + span)
            plots["validation"].append(plot.fit())
    t, excitation = history.excitation.rows.T
    plot = Plot("smallest eigenvalue", options={"stepped": True, "log": True, "marks": history.changes})
    plots["excitation"] = [plot.line("excitation", t, np.where(excitation > 0, excitation, np.nan))]
    if not (excitation > 0).any():
        plots["excitation"] = []
    return plots


def _encoded(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.asarray(values, kind).tobytes()).decode()

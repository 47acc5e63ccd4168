"""The state estimate: the certified observer, the filter beside it, and the guard, in one kernel.

A row is (t, u, y, y interpolated for the observer), with NaN for what it lacks. The carry holds the whole
state after a row, so that any run of rows can be done again from the carry before it.
"""

import itertools

import numpy as np

from ...certificate.gains import Design
from ...kernels import Layout, Scan
from ...model.sensors import declared_lags, sensed
from ..data.blocks import Block
from ..data.timeline import row_layout
from ..kalman.graphs import HUGE
from ..results import REPEATS, FilterNoise, ParameterEstimate, Trace
from .divergence import least_process_noise
from .observer import integral_count
from .step import COUNTERS, Step


class Tracker:
    """Holds the kernel, its constants, and `carry`: the state at the last consumed row."""

    def __init__(self, design: Design) -> None:
        model = self._model = design.model
        n, m, p, q = len(model.states), len(model.inputs), len(model.parameters), len(model.outputs)
        self.layout = Layout(
            # What is published.
            state=n, state_std=n, derived=len(model.derived), residual=q, active=1,
            # The signals as last seen.
            t=1, u=m, u_time=m, y_time=1, y_seen=len(design.observed), y_last=q,
            # The filter, the θ̂ that it ran at, and the observer. P and S follow all these, in the tail.
            filtered=n, sensors=len(declared_lags(model)), theta=p, observer=n,
            integrals=integral_count(design),
            # The guard.
            unchecked=q, run=q, mean=q, against=q, boost=1, counters=len(COUNTERS),
            # For the learner.
            usable=1, strain=1, resumed=1, outside=n + m,
        )  # fmt: skip
        self._settings = Layout(
            covariance=(p, p), theta=p, R=q, Q=len(sensed(model).states), colour=1, skip=q, gap=1, timeout=m
        )
        self.constants = np.zeros(self._settings.size)
        self.constants[self._settings["timeout"]] = [u.timeout or HUGE for u in model.inputs.values()]
        carry, old = self.layout.symbols()
        self._outputs = row_layout(model)["y"]
        row, sample = row_layout(model).symbols()
        constants, settings = self._settings.symbols()
        step = Step(design, old, sample, settings)
        self.scan = Scan(carry, row, constants, self.layout.pack(step.following()), step.kalman.loops)
        self._least = least_process_noise(sensed(model))
        self._tail = step.kalman.tail
        self.carry = np.zeros(self.scan.size)
        self.restart()

    def restart(self, inputs_from: np.ndarray | None = None) -> None:
        """Forgets the state and the time. Keeps the counters, and the held inputs of a given carry."""
        model, at = self._model, self.layout
        carry = np.zeros(self.scan.size)
        for kept in ("counters", "outside"):
            carry[at[kept]] = self.carry[at[kept]]
        start = [state.middle if state.initial is None else state.initial for state in model.states.values()]
        carry[at["filtered"]] = carry[at["observer"]] = carry[at["state"]] = start
        carry[at.size :][self._tail["P"]] = np.diag(sensed(model).plant.states.half ** 2).ravel()
        carry[at["state_std"]] = model.plant.states.half
        carry[at["u"]] = [np.nan if u.initial is None else u.initial for u in model.inputs.values()]
        carry[at["y_last"]] = carry[at["u_time"]] = carry[at["y_time"]] = carry[at["t"]] = np.nan
        if inputs_from is not None:
            carry[at["u"]], carry[at["u_time"]] = inputs_from[at["u"]], inputs_from[at["u_time"]]
        self.carry = carry

    def configure(self, learned: ParameterEstimate, noise: np.ndarray) -> None:
        box, at = self._model.plant.parameters, self._settings
        self.constants[at["theta"]] = (learned.values - box.middle) / box.half
        self.constants[at["covariance"]] = (learned.covariance / box.half / box.half[:, None]).ravel()
        expected = learned.noise or FilterNoise(noise**2, self._least)
        self.constants[at["R"]], self.constants[at["Q"]] = (
            expected.outputs,
            np.maximum(expected.states, self._least),
        )
        self.constants[at["colour"]] = expected.colour
        repeating = {effect.signal for effect in learned.effects if effect.kind == REPEATS}
        self.constants[at["skip"]] = [
            y.skip_repeats or name in repeating for name, y in self._model.outputs.items()
        ]

    def consume(self, rows: np.ndarray, gap: float) -> np.ndarray:
        """Steps through `rows`. Returns what `layout` holds before them, and after each."""
        self.set_gap(gap)
        carries = np.empty((len(rows) + 1, self.layout.size))
        carries[0] = self.carry[: self.layout.size]
        self.scan.advance(self.carry, rows, self.constants, carries[1:])
        return carries

    def blocks(self, rows: np.ndarray, carries: np.ndarray, usable: np.ndarray, follows: bool) -> list[Block]:
        """What `consume` returned, as unbroken runs of the usable rows."""
        at, before, after = self.layout, carries[:-1], carries[1:]
        resumed = after[:, at.index("resumed")] > 0
        edges = [0, len(rows)]
        if resumed.any() or not usable.all():
            edges[1:1] = (1 + np.flatnonzero(resumed[1:] | (usable[1:] != usable[:-1]))).tolist()
        blocks = []
        for first, last in itertools.pairwise(edges):
            if usable[first]:
                old, new = before[first:last], after[first:last]
                t, inputs_before = rows[first:last, 0], old[:, at["u"]].copy()
                dt = t - old[:, at.index("t")]
                if not (joined := follows and first == 0 and not resumed[0]):
                    dt[0], inputs_before[0] = 0.0, new[0, at["u"]]
                u, state, observer, integrals, seen = (
                    new[:, at[name]].copy() for name in ("u", "filtered", "observer", "integrals", "y_seen")
                )
                outputs, ages = (
                    rows[first:last, self._outputs],
                    np.nan_to_num(t[:, None] - new[:, at["u_time"]]),
                )
                blocks.append(
                    Block(joined, t, dt, ages, inputs_before, u, outputs, state, observer, integrals, seen)
                )
        return blocks

    def trace(
        self, rows: np.ndarray, carries: np.ndarray, sampled: np.ndarray, learned: ParameterEstimate
    ) -> Trace | None:
        """The estimates after those of the rows that have a sample, if there are any."""
        at = self.layout
        if not (shown := sampled & (carries[:, at.index("active")] > 0)).any():
            return None
        rows, carries = (rows, carries) if shown.all() else (rows[shown], carries[shown])
        residual = np.where(np.isnan(rows[:, self._outputs]), np.nan, carries[:, at["residual"]])
        x, std, derived = (carries[:, at[name]].copy() for name in ("state", "state_std", "derived"))
        return Trace(rows[:, 0], x, std, derived, rows[:, self._outputs], residual, learned)

    def strays(self) -> list[str]:
        """The states and inputs that have been outside their ranges."""
        names = [*self._model.states, *self._model.inputs]
        return [name for name, flag in zip(names, self.carry[self.layout["outside"]], strict=True) if flag]

    def set_gap(self, gap: float) -> None:
        self.constants[self._settings.index("gap")] = gap

    def covariance(self, carry: np.ndarray) -> np.ndarray:
        """The covariance of the published state: the filter's, widened by that of θ̂."""
        at, tail, settings = self.layout, carry[self.layout.size :], self._settings
        apart = carry[at["state"]] - carry[at["filtered"]]
        P, S = (
            self._tail.split(tail, "P")[: len(apart), : len(apart)],
            self._tail.split(tail, "S")[: len(apart)],
        )
        widening = S @ settings.split(self.constants, "covariance") @ S.T
        return (P + P.T) / 2 * self.constants[settings["colour"]] + widening + np.outer(apart, apart)

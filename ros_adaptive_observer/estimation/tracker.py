"""The state estimate: the certified observer, the filter beside it, and the guard, in one kernel.

A row is (t, u, y, y interpolated for the observer), with NaN for what it lacks. The carry holds the whole
state after a row, so that any run of rows can be done again from the carry before it.
"""

import itertools

import numpy as np

from ..certificate.gains import Design
from ..kernels import Layout, Scan
from .kalman import HUGE, first_process_noise
from .learner import Block
from .observer import integral_count
from .results import Belief
from .timeline import row_layout
from .tracker_step import COUNTERS, Step


class Tracker:
    """Holds the kernel, its constants, and `carry`: the state at the last consumed row."""

    def __init__(self, design: Design) -> None:
        model = self._model = design.model
        n, m, p, q = len(model.states), len(model.inputs), len(model.parameters), len(model.outputs)
        self.layout = Layout(
            # What is published.
            state=n, state_std=n, derived=len(model.derived), residual=q, active=1,
            # The signals as last seen.
            t=1, u=m, u_time=m, y_time=1, y_seen=len(model.plant.linear),
            # The filter, the θ̂ that it ran at, and the observer.
            x=n, P=(n, n), S=(n, p), theta=p, observer=n, integrals=integral_count(design),
            # The guard.
            unchecked=q, run=q, mean=q, against=q, boost=1, counters=len(COUNTERS),
            # For the learner.
            usable=1, resumed=1, outside=n + m,
        )  # fmt: skip
        self._settings = Layout(theta=p, covariance=(p, p), R=q, q=1, gap=1, timeout=m)
        self.constants = np.zeros(self._settings.size)
        self.constants[self._settings["timeout"]] = [u.timeout or HUGE for u in model.inputs.values()]
        carry, old = self.layout.symbols()
        self._outputs = row_layout(model)["y"]
        row, sample = row_layout(model).symbols()
        constants, settings = self._settings.symbols()
        following = Step(design, old, sample, settings).following()
        self.scan = Scan(carry, row, constants, self.layout.pack(following))
        self.carry = np.zeros(self.layout.size)
        self.restart()

    def restart(self, inputs_from: np.ndarray | None = None) -> None:
        """Forgets the state and the time. Keeps the counters, and the held inputs of a given carry."""
        model, at = self._model, self.layout
        carry = np.zeros(at.size)
        for kept in ("counters", "outside"):
            carry[at[kept]] = self.carry[at[kept]]
        start = [state.middle if state.initial is None else state.initial for state in model.states.values()]
        carry[at["x"]] = carry[at["observer"]] = carry[at["state"]] = start
        carry[at["P"]] = np.diag(model.plant.states.half**2).ravel()
        carry[at["state_std"]] = model.plant.states.half
        carry[at["u"]] = [np.nan if u.initial is None else u.initial for u in model.inputs.values()]
        carry[at["u_time"]] = carry[at["y_time"]] = carry[at["t"]] = np.nan
        if inputs_from is not None:
            carry[at["u"]], carry[at["u_time"]] = inputs_from[at["u"]], inputs_from[at["u_time"]]
        self.carry = carry

    def configure(self, belief: Belief, noise: np.ndarray) -> None:
        box, at = self._model.plant.parameters, self._settings
        self.constants[at["theta"]] = (belief.values - box.middle) / box.half
        self.constants[at["covariance"]] = (belief.covariance / box.half / box.half[:, None]).ravel()
        self.constants[at["R"]] = noise**2
        self.constants[at["q"]] = belief.process_noise or 1e-12 * first_process_noise(self._model)

    def consume(self, rows: np.ndarray, gap: float) -> np.ndarray:
        """Steps through `rows`. Returns the carry before them, and that after each."""
        self.set_gap(gap)
        carries = self.scan.run(self.carry, rows, self.constants)
        self.carry = carries[-1].copy()
        return carries

    def blocks(self, rows: np.ndarray, carries: np.ndarray, follows: bool) -> tuple[list[Block], bool]:
        """What `consume` returned, as unbroken runs of usable rows; and whether the last is still open."""
        at, before, after = self.layout, carries[:-1], carries[1:]
        usable, resumed = after[:, at.index("usable")] > 0, after[:, at.index("resumed")] > 0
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
                u, x, observer, integrals = (
                    new[:, at[name]].copy() for name in ("u", "x", "observer", "integrals")
                )
                outputs = rows[first:last, self._outputs]
                blocks.append(Block(joined, t, dt, inputs_before, u, outputs, x, observer, integrals))
        return blocks, bool(usable[-1])

    def strays(self) -> list[str]:
        """The states and inputs that have been outside their ranges."""
        names = [*self._model.states, *self._model.inputs]
        return [name for name, flag in zip(names, self.carry[self.layout["outside"]], strict=True) if flag]

    def set_gap(self, gap: float) -> None:
        self.constants[self._settings.index("gap")] = gap

    def covariance(self, carry: np.ndarray) -> np.ndarray:
        """The covariance of the published state: the filter's, widened by that of θ̂."""
        n, p, at = len(self._model.states), len(self._model.parameters), self.layout
        S, apart = carry[at["S"]].reshape(n, p), carry[at["state"]] - carry[at["x"]]
        widening = S @ self.constants[self._settings["covariance"]].reshape(p, p) @ S.T
        return carry[at["P"]].reshape(n, n) + widening + np.outer(apart, apart)

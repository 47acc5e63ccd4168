"""The state estimate: the certified observer, the filter beside it, and the guard, in one kernel.

A row is (t, u, y, y interpolated for the observer), with NaN for what it lacks. The carry holds the whole
state after a row, so that any run of rows can be done again from the carry before it.
"""

import copy
import hashlib
import itertools
from functools import cached_property

import numpy as np

from ...certificate.gains import Design
from ...kernels import Layout, Scan
from ...model.identity import model_hash
from ...model.sensors import sensed
from ..data.blocks import Block
from ..data.corrections import Corrections
from ..data.noise import declared_noises
from ..data.timeline import row_layout
from ..floats import HUGE
from ..kalman.angles import nearest_turn, wrapped
from ..kalman.disturbances import disturbances_of
from ..kalman.noise import kernel_noise
from ..kalman.process_noise import least
from ..kalman.tuning import FilterTuning, white_tuning
from ..results import ParameterEstimate, Trace
from .delays import DelayLine
from .hypotheses import AngleFinder, Hypotheses
from .observer import integral_count
from .step import COUNTERS, Step

_KEY_BYTES = 6
"""A double holds so many exactly."""


class Tracker:
    """Holds the kernel, its constants, and `carry`: the state at the last consumed row."""

    def __init__(self, design: Design) -> None:
        model = self._model = design.model
        n, m, p, q = len(model.states), len(model.inputs), len(model.parameters), len(model.outputs)
        disturbances = disturbances_of(model).size
        size = len(sensed(model).states) + disturbances
        self.layout = Layout(
            # What is published.
            state=n, state_std=n, derived=len(model.derived), derived_std=len(model.derived), residual=q,
            active=1,
            # The signals as last seen.
            t=1, u=m, u_time=m, y_time=1, y_seen=len(design.observed), y_last=q, skipped=q,
            stated=len(model.stating_outputs),
            # The filter, whose further states are the sensors' lags and the disturbances; the θ̂ that it ran
            # at; and the observer. P and S follow all these, in the tail.
            filtered=n, further=size - n, theta=p, observer=n,
            integrals=integral_count(design),
            # The guard.
            unchecked=q, run=q, mean=q, boost=q, prediction=q, residual_step=q, jitter=q,
            against=q, counters=len(COUNTERS),
            # For the hypotheses: the filter's own variance, its unlikeliness, and what the others add.
            variance=n, cost=1, spread=n,
            # For the learner.
            usable=1, strain=1, resumed=1, outside=n + m,
        )  # fmt: skip
        self.settings = Layout(
            covariance=(p, p), bias_covariance=(p, p), theta=p, skip=q, gap=1, timeout=m,
            # The noise.
            R=q, jitter_variance=q, Q=size, decay_rates=disturbances, disturbance_std=disturbances,
            # The answer to a surprise.
            gate=q, usual_variance=q, slow=q, wait=q, least_boost=q, most_boost=q,
            noise_per_boost=(q, size), variance_per_boost=(q, size),
        )  # fmt: skip
        self.constants = np.zeros(self.settings.size)
        self.constants[self.settings["timeout"]] = [u.timeout or HUGE for u in model.inputs.values()]
        carry, old = self.layout.symbols()
        self._outputs = row_layout(model)["y"]
        row, sample = row_layout(model).symbols()
        constants, settings = self.settings.symbols()
        step = Step(design, old, sample, settings)
        self.scan = Scan(carry, row, constants, self.layout.pack(step.following()), step.kalman.loops)
        self._delays = DelayLine(model)
        self._least_Q = least(sensed(model))
        self._fallback: FilterTuning | None = None
        self._tail = step.kalman.tail
        self._hypotheses: Hypotheses | None = None
        self.operations = self.scan.operations + step.kalman.operations
        """The arithmetic operations per row."""
        self.carry = np.zeros(self.scan.size)
        self.restart()

    def restart(self, inputs_from: np.ndarray | None = None) -> None:
        """Forgets the state and the time. Keeps the counters, and the held inputs of a given carry."""
        model, at = self._model, self.layout
        carry = self._with_counters(np.zeros(self.scan.size))
        start = [state.middle if state.initial is None else state.initial for state in model.states.values()]
        carry[at["filtered"]] = carry[at["observer"]] = carry[at["state"]] = start
        own = np.arange(len(sensed(model).states))
        self._tail.split(carry[at.size :], "P")[own, own] = sensed(model).plant.states.half ** 2
        carry[at["state_std"]] = model.plant.states.half
        carry[at["u"]] = [np.nan if u.initial is None else u.initial for u in model.inputs.values()]
        carry[at["y_last"]] = carry[at["u_time"]] = carry[at["y_time"]] = carry[at["t"]] = np.nan
        if inputs_from is not None:
            carry[at["u"]], carry[at["u_time"]] = inputs_from[at["u"]], inputs_from[at["u_time"]]
        self.carry = carry
        self._hypotheses = None
        self._delays.clear()

    def place(self, index: int, value: float, variance: float) -> None:
        """Gives the state of that index a value and a variance, whatever was known of it."""
        if self._hypotheses and self._hypotheses.angle == index:
            self._hypotheses = None
            self.carry[self.layout["spread"]] = 0
        for carry in (self.carry, *(self._hypotheses.carries if self._hypotheses else ())):
            self._place(carry, index, value, variance)

    def _place(self, carry: np.ndarray, index: int, value: float, variance: float) -> None:
        at = self.layout
        carry[at["filtered"]][index] = carry[at["observer"]][index] = value
        carry[at["state"]][index] = wrapped(np.array(value)) if self._model.plant.angles[index] else value
        carry[at["state_std"]][index] = np.sqrt(variance)
        carry[at["variance"]][index] = variance
        P = self._tail.split(carry[at.size :], "P")
        P[index] = P[:, index] = 0
        P[index, index] = variance
        self._tail.split(carry[at.size :], "S")[index] = 0

    def copy(self, carry: np.ndarray) -> "Tracker":
        """Another tracker on the same kernel and with the same settings, which starts from `carry`."""
        other = copy.copy(self)
        other.constants = self.constants.copy()
        other._delays = copy.copy(self._delays)
        other._delays.clear()
        other.carry = carry.copy()
        other._hypotheses = None
        return other

    def go_on_as(self, other: "Tracker") -> None:
        """Takes over the state of a copy that has consumed the same rows. It keeps its own counters."""
        self.carry = self._with_counters(other.carry)
        self._hypotheses = other._hypotheses
        for carry in self._hypotheses.carries if self._hypotheses else ():
            self._with_counters(carry)
        self._delays = other._delays

    def _with_counters(self, carry: np.ndarray) -> np.ndarray:
        for kept in ("counters", "outside"):
            carry[self.layout[kept]] = self.carry[self.layout[kept]]
        return carry

    def configure(self, learned: ParameterEstimate, sensor_noise: np.ndarray) -> None:
        """Where nothing is known of the noise, the model counts as exact, and each output has that σ."""
        model = self._model
        box = model.plant.parameters
        corrections = Corrections.adopted(model, learned.effects)
        self._delays.set_delays(corrections.delays)
        self._set(
            theta=(learned.values - box.middle) / box.half,
            covariance=learned.random_covariance / box.half / box.half[:, None],
            bias_covariance=learned.bias_covariance / box.half / box.half[:, None],
            skip=corrections.skip,
            jitter_variance=sensor_noise**2,
        )
        self._tune(learned.tuning or self._untuned(np.fmax(sensor_noise, declared_noises(model)) ** 2))

    def _untuned(self, R: np.ndarray) -> FilterTuning:
        if self._fallback is None or not np.array_equal(self._fallback.noise.outputs, R):
            self._fallback = white_tuning(self._model, R, self._least_Q)
        return self._fallback

    def _tune(self, tuning: FilterTuning) -> None:
        noise = tuning.noise
        surprises = tuning.surprises
        Q, decay_rates = kernel_noise(noise, self._least_Q)
        self._set(R=noise.outputs, Q=Q, decay_rates=decay_rates, disturbance_std=np.sqrt(noise.disturbances))
        self._set(
            gate=surprises.gates,
            usual_variance=surprises.usual_variances,
            slow=surprises.slow,
            wait=surprises.waits,
            least_boost=surprises.least_boosts,
            most_boost=surprises.most_boosts,
            noise_per_boost=surprises.noise_per_boost,
            variance_per_boost=surprises.variance_per_boost,
        )

    def _set(self, **values: np.ndarray) -> None:
        for name, value in values.items():
            self.constants[self.settings[name]] = value.ravel()

    def tuning(self) -> np.ndarray:
        """Returns all that exported code takes from the learner: a key, the constants, and the `delays`.

        The key is a number that differs for another model, and for another layout of the constants.
        """
        return np.concatenate([[self._key], self.constants, self.delays])

    @cached_property
    def _key(self) -> int:
        text = f"{model_hash(self._model)} {self.settings}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:_KEY_BYTES], "big")

    @property
    def delays(self) -> np.ndarray:
        """The adopted delay of each input, in seconds."""
        return self._delays.seconds

    @property
    def has_delays(self) -> bool:
        return not self._delays.idle

    def delay_inputs(self, rows: np.ndarray) -> None:
        """Fills in the delayed inputs of rows that come directly after the last consumed one."""
        self._delays.fill(rows, self.carry[self.layout["u"]], self.carry[self.layout["u_time"]])

    def consume(self, rows: np.ndarray, gap: float) -> np.ndarray:
        """Steps through `rows`. Returns what `layout` holds before them, and after each."""
        self.set_gap(gap)
        if self.has_delays:
            self.delay_inputs(rows)
        carries = np.empty((len(rows) + 1, self.layout.size))
        carries[0] = self.carry[: self.layout.size]
        if self._model.plant.hidden_angles.any():
            self._consume_with_hidden_angles(rows, carries[1:])
        else:
            self.scan.advance(self.carry, rows, self.constants, carries[1:])
        if self.has_delays:
            self._delays.remember(rows[:, 0], carries[1:, self.layout["u"]])
        return carries

    def _consume_with_hidden_angles(self, rows: np.ndarray, heads: np.ndarray) -> None:
        finder = AngleFinder(self._model.plant, self.layout, self._advance, self._place)
        done = 0
        while done < len(rows):
            stepped = finder.step(self.carry, self._hypotheses, rows[done:])
            heads[done : done + len(stepped.heads)] = stepped.heads
            done += len(stepped.heads)
            self.carry = stepped.carry
            self._hypotheses = stepped.hypotheses

    def _advance(self, carry: np.ndarray, rows: np.ndarray) -> np.ndarray:
        heads = np.empty((len(rows), self.layout.size))
        self.scan.advance(carry, rows, self.constants, heads)
        return heads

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
                stated = np.hstack([old[:, at["stated"]], new[:, at["stated"]]])
                parts = (ages, inputs_before, u, outputs, state, observer, integrals, seen)
                blocks.append(Block(joined, t, dt, *parts, stated=stated))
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
        published = ("state", "state_std", "derived", "derived_std")
        x, std, derived, derived_std = (carries[:, at[name]].copy() for name in published)
        return Trace(rows[:, 0], x, std, derived, derived_std, rows[:, self._outputs], residual, learned)

    def strays(self) -> list[str]:
        """The states and inputs that have been outside their ranges."""
        names = [*self._model.states, *self._model.inputs]
        return [name for name, flag in zip(names, self.carry[self.layout["outside"]], strict=True) if flag]

    def set_gap(self, gap: float) -> None:
        self.constants[self.settings.index("gap")] = gap

    def covariance(self, carry: np.ndarray) -> np.ndarray:
        """The covariance of the published state and then of θ̂'s random error, which widens the filter's."""
        at = self.layout
        plant = self._model.plant
        states = len(self._model.states)
        filtered = carry[at["filtered"]]
        apart = nearest_turn(plant, carry[at["state"]], filtered) - filtered
        P = self._tail.split(carry[at.size :], "P")[:states, :states]
        S = self._tail.split(carry[at.size :], "S")[:states]
        per_z = np.vstack([S, np.diag(plant.parameters.half)])
        covariance = per_z @ self.settings.split(self.constants, "covariance") @ per_z.T
        covariance[:states, :states] += (P + P.T) / 2 + np.outer(apart, apart) + np.diag(carry[at["spread"]])
        return covariance

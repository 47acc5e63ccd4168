"""Runs the Kalman filter over stored windows, at a given z and noise. A fit spends most of its time here.

So this is where a live fit pauses, and where it is charged to its budget: for the rows, and for the algebra
that goes with each replay.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels import COMPILED
from ...model.model import Model
from ...model.sensors import sensed, settled
from ..data.corrections import Corrections, Corrector
from ..data.retiming import Delays, Retimer
from ..data.windows import Window, sensor_noise, spread_over, window_layout
from ..floats import HUGE
from ..kalman.angles import first_std, nearest_turn
from ..kalman.graphs import BLOWN_UP
from ..kalman.process_noise import declared_or
from ..work import Work, rows_per_slice
from .coordinates import Coordinates, FreeSizes
from .effects.variant import KernelValues, Variant
from .kernel import Kernel, ReplayKernel
from .process_noise import ProcessNoiseForMemory
from .sums import Sums

OPERATIONS_PER_REPLAY = 8.5e5
"""Setting it up, and the algebra that usually goes with it: the process noise and a Gauss-Newton step."""
OPERATIONS_PER_CALL = 3e4
"""Handing a slice of rows to the kernel."""
OPERATIONS_PER_CORRECTED_CALL = 1.5e5
"""The same, where the rows must first be corrected."""
WATCHED_COST_RATIO = 1.5
"""A row costs this many times as much where a `Watcher` gathers its residuals."""

Watcher = Callable[[np.ndarray], None]
"""Is given the head of the kernel's carry after each row, slice by slice."""


@dataclass(frozen=True, eq=False)
class Noise:
    R: np.ndarray
    """Each output's variance."""
    Q: np.ndarray
    """Each state's variance per second."""


@dataclass(frozen=True, eq=False)
class Silence:
    """How much of each state becomes unknown in a break between two windows."""

    crossing: np.ndarray
    """Per state, the half-ranges by which it typically moves in a second."""
    autocorrelation: float = 1.0
    """Correlated residuals overstate what the data knows, so a small loss is made smaller to match."""

    def lost(self, seconds: float) -> np.ndarray:
        """Per state, a share from 0 to 1."""
        share = np.minimum(seconds * self.crossing, 1) if seconds < math.inf else np.ones(len(self.crossing))
        return share * (share + (1 - share) / math.sqrt(self.autocorrelation))


class Predecessor(NamedTuple):
    """The window before those that are replayed, and the filter as that window left it."""

    window: Window
    filter: np.ndarray


@dataclass(frozen=True, eq=False)
class Conditions:
    """How a replay treats the rows and the breaks between them."""

    silence: Silence
    corrections: Corrections
    handed_over: Mapping[int, np.ndarray]
    """By a window's `first`, the filter that it got from a window which is no longer stored."""
    input_variances: np.ndarray
    """Of the noise that each input adds to the equations."""


class Replayer:
    """Replays the windows of `model`. With a `variant`, it does so on a plant with further parameters."""

    def __init__(self, model: Model, variant: Variant | None = None) -> None:
        self.model = model
        self.variant = variant
        self.working = variant.model if variant else sensed(model)
        """The model that is run: with the sensors' states, and with the variant's parameters."""
        self.coordinates = Coordinates(model, variant.model if variant else None)
        self.memory_noise = ProcessNoiseForMemory(model, self.working)
        self.rows_replayed = 0
        self._has_persistent_errors = any(output.correlation_time for output in model.outputs.values())
        self._first_std = first_std(self.working.plant)
        self._with_settled_sensors = settled(model, variant.sensors if variant else None)
        self._use(ReplayKernel(model, self.working), np.zeros(0))

    def _use(self, kernel: Kernel, further_constants: np.ndarray) -> None:
        self._further_constants = further_constants
        self.operations = kernel.operations
        """The arithmetic operations per row."""
        self._scan = kernel.scan
        self.head = kernel.head
        self._tail = kernel.tail
        self._filter = slice(self.head.index("x"), self.head.size + self._tail["S"].stop)
        self._sums = np.r_[self.head.index("count") : self._filter.start, self._filter.stop : self._scan.size]
        # The budget is charged alike with and without a compiler, so that both give the same answer.
        self._rows_per_charge = rows_per_slice(COMPILED, self.operations)
        self._rows_per_slice = rows_per_slice(self._scan.path, self.operations)

    def with_kernel(self, kernel: Kernel, further_constants: np.ndarray) -> "Replayer":
        """A copy that can `walk` with another kernel, whose constants go on with these."""
        result = copy.copy(self)
        result._use(kernel, further_constants)
        return result

    def freeing(self, sizes: FreeSizes) -> "Replayer":
        """The same kernel, with a z that goes on with these of the variant's parameters."""
        result = copy.copy(self)
        result.coordinates = Coordinates(self.model, self.working, sizes)
        return result

    def process_noise(
        self, windows: Sequence[Window], z: np.ndarray, R: np.ndarray, memory: float
    ) -> np.ndarray:
        """The Q that gives the filter this memory, for the motion in these windows."""
        if memory == math.inf:
            return declared_or(self.working, np.zeros(len(self.working.states)))
        chosen = spread_over(windows)
        theta = self.kernel_values(z).theta
        x = np.array([self._first_state(window, theta) for window in chosen])
        u = np.zeros((len(chosen), len(self.working.inputs)))
        u[:, : len(self.model.inputs)] = [self._first_inputs(window) for window in chosen]
        rates = sum(window.samples for window in chosen) / (sum(window.duration for window in chosen) or 1)
        return self.memory_noise.at(x, u, theta, rates / R, memory)

    def run(
        self,
        windows: Sequence[Window],
        z: np.ndarray,
        noise: Noise,
        conditions: Conditions,
        after: Predecessor | None = None,
    ) -> Work[Sums]:
        """The filter goes on from one window to the next, and starts again after a break."""
        ends = yield from self.walk(windows, z, noise, conditions, after)
        yield None  # the caller's algebra gets a slice of its own
        return self._collected(ends)

    def residuals_in(self, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals r[row, output], and their sensitivities A[row, output, parameter]."""
        return heads[:, self.head["r"]], self.head.split(heads, "A")[..., self.coordinates.free]

    def walk(
        self,
        windows: Sequence[Window],
        z: np.ndarray,
        noise: Noise,
        conditions: Conditions,
        after: Predecessor | None = None,
        watch: Watcher | None = None,
    ) -> Work[np.ndarray]:
        """As `run`, but returns the kernel's carry after each window."""
        theta, delays = self.kernel_values(z)
        slopes = self.coordinates.slopes_of_all(z)
        jitter = sensor_noise(windows) ** 2 if self._has_persistent_errors and windows else noise.R
        input_variances = np.zeros(len(self.working.inputs))
        input_variances[: len(self.model.inputs)] = conditions.input_variances
        variances = [noise.R, noise.Q, jitter, input_variances]
        constants = np.concatenate([theta, slopes, *variances, self._further_constants])
        corrector = self._corrector(conditions.corrections, delays)
        carry = np.zeros(self._scan.size)
        ends = np.empty((len(windows), self._scan.size))
        previous = None
        if after:
            previous = after.window
            carry[self._filter] = after.filter
            if not corrector.idle:
                corrector(previous.rows[:])  # a delayed input reaches into the next window
        yield OPERATIONS_PER_REPLAY
        for number, window in enumerate(windows):
            if previous is None or not window.follows(previous):
                corrector.restart()
            continues = self._prepare(carry, window, previous, theta, conditions)
            yield from self._run_window(carry, window, continues, constants, corrector, watch)
            ends[number] = carry
            previous = window
        self.rows_replayed += sum(map(len, windows))
        return ends

    def nothing(self) -> Sums:
        """The sums of no windows."""
        return self._collected(np.zeros((0, self._scan.size)))

    def moved(self, saved_filter: np.ndarray, move: np.ndarray) -> np.ndarray:
        """A filter as it would be, to first order, had z been different by `move`."""
        states = len(self.working.states)
        sensitivity = self._tail.split(saved_filter[states:], "S")[:, self.coordinates.free]
        result = saved_filter.copy()
        result[:states] += sensitivity @ move
        return result

    def variances(self, filters: np.ndarray) -> np.ndarray:
        """The diagonal of P, for each row of `filters`."""
        P = self._tail.split(filters[:, len(self.working.states) :], "P")
        return np.abs(np.diagonal(P, axis1=1, axis2=2))

    def kernel_values(self, z: np.ndarray) -> KernelValues:
        theta = self.coordinates.all_of(z)
        return self.variant.kernel_values(theta) if self.variant else KernelValues(theta, None)

    def _corrector(self, corrections: Corrections, delays: Delays | None) -> Corrector | Retimer:
        if delays is None:
            return Corrector(self.model, corrections)
        return Retimer(
            self.model, corrections.skip, delays._replace(inputs=delays.inputs + corrections.delays)
        )

    def _prepare(
        self,
        carry: np.ndarray,
        window: Window,
        previous: Window | None,
        theta: np.ndarray,
        conditions: Conditions,
    ) -> bool:
        """Makes `carry` ready for a window. Returns whether there was no break before it."""
        carry[self._sums] = 0
        continues = previous is not None and window.follows(previous)
        if not continues and window.first in conditions.handed_over:
            carry[self._filter] = conditions.handed_over[window.first]
            continues = True
        diverged = not math.isfinite(carry[self._filter.start])
        if diverged or not continues:
            seconds = window.silence_after(previous) if previous and not diverged else math.inf
            self._forget(carry, self._first_state(window, theta), conditions.silence.lost(seconds))
        return continues

    def _run_window(
        self,
        carry: np.ndarray,
        window: Window,
        continues: bool,
        constants: np.ndarray,
        corrector: Corrector | Retimer,
        watch: Watcher | None,
    ) -> Work[None]:
        head = self.head
        watched = np.empty((self._rows_per_slice, head.size if watch else 0))
        per_row = self.operations * WATCHED_COST_RATIO if watch else self.operations
        per_call = OPERATIONS_PER_CALL if corrector.idle else OPERATIONS_PER_CORRECTED_CALL
        for first in range(0, len(window), self._rows_per_charge):
            rows = window.rows[first : first + self._rows_per_charge]
            yield len(rows) * per_row + per_call
            if first == 0 and not continues and rows[0, 0]:
                rows = rows.copy()
                rows[0, 0] = 0.0  # no step leads to the first row after a break
            rows = corrector(rows)
            for start in range(0, len(rows), self._rows_per_slice):
                if start:
                    yield None
                part = rows[start : start + self._rows_per_slice]
                self._scan.advance(carry, part, constants, watched)
                if watch:
                    watch(watched[: len(part)])
        stayed_near = np.abs(carry).max() < HUGE and carry[head.index("size")] <= BLOWN_UP**2 * len(window)
        if not stayed_near:
            carry[:] = 0
            carry[head.index("logs")] = np.nan
            carry[self._filter] = np.nan

    def _first_inputs(self, window: Window) -> np.ndarray:
        return window.rows[:1][0, window_layout(self.model)["u"]]

    def _first_state(self, window: Window, theta: np.ndarray) -> np.ndarray:
        if len(self.working.states) == len(window.first_state):
            return window.first_state
        own = theta[: len(self.model.parameters)]
        return self._with_settled_sensors(window.first_state, self._first_inputs(window), own).full().ravel()

    def _forget(self, carry: np.ndarray, guess: np.ndarray, lost: np.ndarray) -> None:
        """Moves each state towards `guess`, and widens its variance, by the share that is `lost`."""
        lost = np.append(lost, np.ones(len(guess) - len(lost)))  # the sensors' own states
        tail = carry[self.head.size :]
        x = carry[self.head["x"]]
        P = self._tail.split(tail, "P")
        S = self._tail.split(tail, "S")
        if lost.min() == 1:
            carry[self._filter] = 0  # which also clears a NaN
        else:
            guess = nearest_turn(self.working.plant, guess, x)
        x += lost * (guess - x)
        P[:] = P * np.outer(1 - lost, 1 - lost) + np.diag((lost * self._first_std) ** 2)
        S *= (1 - lost)[:, None]
        carry[self.head["past"]] = 0

    def _collected(self, ends: np.ndarray) -> Sums:
        """`ends` has the carry after each window."""
        head = self.head
        tails = ends[:, head.size :]
        free = self.coordinates.free
        return Sums(
            information=self._tail.split(tails, "information")[:, free][:, :, free],
            gradient=tails[:, self._tail["gradient"]][:, free],
            count=ends[:, head["count"]],
            squares=ends[:, head["squares"]],
            lagged=head.split(ends, "lagged"),
            logs=ends[:, head.index("logs")],
            errors=ends[:, head["errors"]],
            end=ends[:, self._filter],
        )

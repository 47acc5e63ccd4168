"""Runs the Kalman filter over stored windows, at a given z and noise. A fit spends most of its time here.

So this is where a live fit pauses, and where it is charged to its budget: for the rows, and for the algebra
that goes with each replay.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels import COMPILED, Evaluator
from ...model.model import Model
from ...model.sensors import sensed, settled
from ..data.corrections import Corrections
from ..data.window_set import WindowSet
from ..data.windows import Window, window_layout
from ..floats import HUGE
from ..kalman.angles import first_std, nearest_turn
from ..kalman.graphs import BLOWN_UP
from ..kalman.process_noise import declared_or
from ..work import Work, rows_per_slice
from .coordinates import Coordinates, FreeSizes
from .effects.variant import KernelValues, Variant
from .kernel import Kernel, ReplayKernel
from .process_noise import ProcessNoiseForMemory
from .reader import Reader
from .sums import Sums
from .watching import Watcher, Watching

OPERATIONS_PER_REPLAY = 8.5e5
"""Setting it up, and the algebra that usually goes with it: the process noise and a Gauss-Newton step."""
OPERATIONS_PER_CALL = 3e4
"""Handing a slice of rows to the kernel."""
OPERATIONS_PER_RETIMED_CALL = 1.5e5
"""The same, where the kernel has delays among its parameters, so that the rows must first be retimed."""
WATCHED_COST_RATIO = 1.5
"""A row costs this many times as much where a `Watcher` gathers its residuals."""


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
        self._first_P = np.diag(self._first_std**2)
        self._with_settled_sensors = Evaluator(settled(model, variant.sensors if variant else None))
        self._input_columns = window_layout(model)["u"]
        self._use(ReplayKernel(model, self.working), np.zeros(0))

    def _use(self, kernel: Kernel, further_constants: np.ndarray) -> None:
        self._further_constants = further_constants
        self.operations = kernel.operations
        """The arithmetic operations per row."""
        self._scan = kernel.scan
        self.head = kernel.head
        self._tail = kernel.tail
        self._filter = slice(self.head.index("x"), self.head.size + self._tail["S"].stop)
        self._sums_in_the_head = slice(self.head.index("count"), self._filter.start)
        self._size_of_the_errors = self.head.index("size")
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
        chosen = WindowSet.of(windows).representatives
        theta = self.kernel_values(z).theta
        x = self._with_the_sensors(chosen.first_states, chosen.first_rows, theta)
        u = np.zeros((len(x), len(self.working.inputs)))
        u[:, : len(self.model.inputs)] = chosen.first_rows[:, self._input_columns]
        return self.memory_noise.at(x, u, theta, chosen.rates / R, memory)

    def run(
        self,
        windows: Sequence[Window],
        z: np.ndarray,
        noise: Noise,
        conditions: Conditions,
        after: Predecessor | None = None,
        watch: Watcher | None = None,
    ) -> Work[Sums]:
        """The filter goes on from one window to the next, and starts again after a break."""
        ends = yield from self.walk(windows, z, noise, conditions, after, watch)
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
        windows = WindowSet.of(windows)
        theta, delays = self.kernel_values(z)
        constants = self._constants(windows, z, theta, noise, conditions)
        previous = after.window if after else None
        follows = list(windows.follows)
        if previous and windows:
            follows[0] = windows[0].follows(previous)
        starts_afresh = [
            not (unbroken or window.first in conditions.handed_over)
            for window, unbroken in zip(windows, follows, strict=True)
        ]
        reader = Reader(self.model, windows, conditions.corrections, delays, starts_afresh, previous)
        watching = Watching(watch, self.head.size, self._rows_per_slice) if watch else None
        per_call = OPERATIONS_PER_CALL if delays is None else OPERATIONS_PER_RETIMED_CALL
        carry = np.zeros(self._scan.size)
        ends = np.empty((len(windows), self._scan.size))
        if after:
            carry[self._filter] = after.filter
        yield OPERATIONS_PER_REPLAY
        for number, window in enumerate(windows):
            if not follows[number] and not starts_afresh[number]:
                carry[self._filter] = conditions.handed_over[window.first]
            diverged = not math.isfinite(carry[self._filter.start])
            if diverged or starts_afresh[number]:
                seconds = window.silence_after(previous) if previous and not diverged else math.inf
                (guess,) = self._with_the_sensors(window.first_state[None], window.rows[:1], theta)
                self._forget(carry, guess, conditions.silence.lost(seconds))
            rows = yield from reader.rows_of(number)
            yield from self._run_window(carry, rows, constants, per_call, watching)
            ends[number] = carry
            previous = window
        if watching:
            watching.hand_over()
        self.rows_replayed += windows.rows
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

    def _constants(
        self, windows: WindowSet, z: np.ndarray, theta: np.ndarray, noise: Noise, conditions: Conditions
    ) -> np.ndarray:
        jitter = windows.sensor_noise**2 if self._has_persistent_errors and windows else noise.R
        input_variances = np.zeros(len(self.working.inputs))
        input_variances[: len(self.model.inputs)] = conditions.input_variances
        variances = [noise.R, noise.Q, jitter, input_variances]
        return np.concatenate([theta, self.coordinates.slopes_of_all(z), *variances, self._further_constants])

    def _run_window(
        self,
        carry: np.ndarray,
        rows: np.ndarray,
        constants: np.ndarray,
        operations_per_call: float,
        watching: Watching | None,
    ) -> Work[None]:
        carry[self._sums_in_the_head] = 0
        carry[self._filter.stop :] = 0
        per_row = self.operations * WATCHED_COST_RATIO if watching else self.operations
        for first in range(0, len(rows), self._rows_per_charge):
            charged = rows[first : first + self._rows_per_charge]
            yield len(charged) * per_row + operations_per_call
            for start in range(0, len(charged), self._rows_per_slice):
                if start:
                    yield None
                part = charged[start : start + self._rows_per_slice]
                if watching:
                    self._scan.advance(carry, part, constants, watching.room_for(len(part)))
                else:
                    self._scan.advance(carry, part, constants)
        is_finite = np.vdot(carry, carry) < HUGE**2
        if not (is_finite and carry[self._size_of_the_errors] <= BLOWN_UP**2 * len(rows)):
            carry[:] = 0
            carry[self.head.index("logs")] = np.nan
            carry[self._filter] = np.nan

    def _with_the_sensors(self, states: np.ndarray, rows: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Each of the `states`, followed by that of the sensors at rest under the inputs of its row."""
        if len(self.working.states) == states.shape[1]:
            return states
        own = theta[: len(self.model.parameters)]
        return self._with_settled_sensors(states, rows[:, self._input_columns], own)

    def _forget(self, carry: np.ndarray, guess: np.ndarray, lost: np.ndarray) -> None:
        """Moves each state towards `guess`, and widens its variance, by the share that is `lost`."""
        tail = carry[self.head.size :]
        x = carry[self.head["x"]]
        P = self._tail.split(tail, "P")
        carry[self.head["past"]] = 0
        if lost.min() == 1:
            carry[self._filter] = 0  # which also clears a NaN
            x[:] = guess
            P[:] = self._first_P
            return
        lost = np.append(lost, np.ones(len(guess) - len(lost)))  # the sensors' own states
        x += lost * (nearest_turn(self.working.plant, guess, x) - x)
        P[:] = P * np.outer(1 - lost, 1 - lost) + np.diag((lost * self._first_std) ** 2)
        self._tail.split(tail, "S")[:] *= (1 - lost)[:, None]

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

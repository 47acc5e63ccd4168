"""The objective: the innovations of a Kalman filter that is run over raw windows at a given θ and noise.

For each sample with innovation e, variance w and sensitivity J (see kalman/filter.py), a replay sums

    H += JᵀJ/w,    g += Jᵀe/w,    squares += e²/w,    logs += log w

and, for r = e/√w, the products of r with its own fading past, which tell how far it is from white.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ....kernels import COMPILED, Layout, Scan
from ....model.integrator import steps_taken
from ....model.model import Model
from ....model.sensors import declared_lags, sensed, settled
from ...data.corrections import Corrections, Corrector
from ...data.windows import Window, spread_over, window_layout
from ...kalman.filter import Kalman
from ...kalman.graphs import BLOWN_UP, HUGE, choose, present
from ...kalman.process_noise import declared_or
from ...standards import MARKED
from ...work import SMALL_JOB, Work
from .coordinates import Coordinates
from .memory import Wander
from .variant import Variant

SPANS = np.array([4.0, 32.0, 256.0, 2048.0])
"""The numbers of samples over which the past fades: from a filtered sensor's to a slow bias."""
_SLICE = {True: 1.5e6, False: 8e4}
"""The operations between pauses, compiled and not: a third of a millisecond."""


@dataclass(frozen=True, eq=False)
class Noise:
    R: np.ndarray
    Q: np.ndarray


@dataclass(frozen=True, eq=False)
class Silence:
    """How much of each state a break between windows makes unknown."""

    crossing: np.ndarray
    """The half-ranges by which each typically moves in a second."""
    colour: float = 1.0
    """Coloured residuals overstate what the data knows, so a small loss is made smaller to match."""

    def lost(self, seconds: float) -> np.ndarray:
        share = np.minimum(seconds * self.crossing, 1) if seconds < math.inf else np.ones(len(self.crossing))
        return share * (share + (1 - share) / math.sqrt(self.colour))


@dataclass(frozen=True, eq=False)
class Sums:
    """What a replay found. The first axis of each array runs over the windows."""

    information: np.ndarray
    gradient: np.ndarray
    count: np.ndarray
    squares: np.ndarray
    lagged: np.ndarray
    """Per output and span L: Σ rₜ Σₖ (1 − 1/L)ᵏ rₜ₋ₖ."""
    logs: np.ndarray
    errors: np.ndarray
    """Per output, Σe² over the samples that were not needed to find the state."""
    end: np.ndarray
    """The filter's (x̂, P, S) after the window."""

    def __getitem__(self, windows: Any) -> "Sums":
        return Sums(*(part[windows] for part in self._parts()))

    def then(self, later: "Sums") -> "Sums":
        return Sums(*map(np.concatenate, zip(self._parts(), later._parts(), strict=True)))

    def grouped(self, firsts: Sequence[int]) -> "Sums":
        """For the runs of windows that begin at `firsts`."""
        lasts = np.append(firsts[1:], len(self.count)).astype(int) - 1
        return replace(Sums(*(np.add.reduceat(part, firsts) for part in self._parts())), end=self.end[lasts])

    @property
    def sound(self) -> np.ndarray:
        """Per window, whether the filter stayed near the data. If not, its sums are 0."""
        return np.isfinite(self.logs)

    def _parts(self) -> list[np.ndarray]:
        return list(vars(self).values())


class Replayer:
    """Replays the windows of `model`. With a `variant`, it does so on a plant with further parameters."""

    def __init__(self, model: Model, variant: Variant | None = None) -> None:
        self.model, self.variant = model, variant
        working = self.working = variant.model if variant else sensed(model)
        self.coordinates, self.wander = Coordinates(working), Wander(model, working)
        self._settled = settled(model, variant.lagging if variant else declared_lags(model))
        self.rows_replayed = 0
        n, p, q = len(working.states), len(working.parameters), len(working.outputs)
        spans = (q, len(SPANS))
        self._head = Layout(
            r=q, A=(q, p), past=spans, count=q, squares=q, lagged=spans, errors=q, size=1, logs=1, x=n
        )
        self._scan, self._tail = self._build()
        self._filter = slice(self._head.index("x"), self._head.size + self._tail["S"].stop)
        self._sums = np.r_[
            self._head.index("count") : self._filter.start, self._filter.stop : self._scan.size
        ]
        # The loops do some four operations at once.
        loops = (
            n * n * (3 * n + p) * steps_taken(working.plant.substeps) + q * (2 * n * n + n * p + p * p)
        ) / 2
        self.operations = self._scan.operations + loops
        """Per row."""
        self._charged = max(1, int(_SLICE[True] // self.operations))
        self._slice = max(1, int(_SLICE[self._scan.path == COMPILED] // self.operations))

    def only(self, free: Sequence[int], others: np.ndarray) -> "Replayer":
        """The same kernel, with z for only some of the parameters. The rest are as in `others`."""
        result = copy.copy(self)
        result.coordinates = Coordinates(self.working, free, others)
        return result

    def process_noise(
        self, windows: Sequence[Window], z: np.ndarray, R: np.ndarray, memory: float
    ) -> np.ndarray:
        if memory == math.inf:
            return declared_or(self.working, np.zeros(len(self.working.states)))
        chosen, theta = spread_over(windows), self.constants(z)[0]
        x, u = (
            np.array([self._start(window, theta) for window in chosen]),
            np.zeros((len(chosen), len(self.working.inputs))),
        )
        u[:, : len(self.model.inputs)] = [self._first_inputs(window) for window in chosen]
        rate = sum(window.samples for window in chosen) / (sum(window.duration for window in chosen) or 1)
        return self.wander.at(x, u, theta, rate / R, memory)

    def run(
        self,
        windows: Sequence[Window],
        z: np.ndarray,
        noise: Noise,
        silence: Silence,
        corrections: Corrections,
        links: Mapping[int, np.ndarray],
        after: tuple[Window, np.ndarray] | None = None,
        watch: Callable[[np.ndarray, np.ndarray], None] | None = None,
    ) -> Work[Sums]:
        """`after` is the window before these, with its `end`. `links` has filters to start from, by
        a window's `first`. `watch` gets r[row, output] and J/√w[row, output, parameter], a slice at a time.
        """
        (theta, delays), head = self.constants(z), self._head
        constants = np.concatenate([theta, self.coordinates.slopes_of_all(z), noise.R, noise.Q])
        corrections = replace(corrections, delays=corrections.delays + delays)
        corrected, free = (
            Corrector(self.model, corrections, bool(self.variant and self.variant.slopes)),
            self.coordinates.free,
        )
        ends, carry, previous = np.empty((len(windows), self._scan.size)), np.zeros(self._scan.size), None
        if after:
            previous, carry[self._filter] = after
            if not corrected.idle:
                corrected(previous.rows[:])
        shown = np.empty((self._slice, head["A"].stop if watch else 0))
        yield SMALL_JOB
        for k, window in enumerate(windows):
            carry[self._sums], unbroken = 0, previous is not None and window.follows(previous)
            if not unbroken:
                corrected.restart()
            if not unbroken and window.first in links:
                carry[self._filter], unbroken = links[window.first], True
            if not unbroken or not math.isfinite(carry[self._filter.start]):
                known = previous if math.isfinite(carry[self._filter.start]) else None
                lost = silence.lost(window.silence_after(known) if known else math.inf)
                self._resume(carry, self._start(window, theta), lost)
            for first in range(0, len(window), self._charged):
                rows = window.rows[first : first + self._charged]
                yield len(rows) * self.operations + SMALL_JOB / (10 if corrected.idle else 2)
                if first == 0 and not unbroken and rows[0, 0]:
                    rows = rows.copy()
                    rows[0, 0] = 0.0
                rows = corrected(rows)
                for start in range(0, len(rows), self._slice):
                    if start:
                        yield None
                    self._scan.advance(carry, part := rows[start : start + self._slice], constants, shown)
                    if watch:
                        watch(shown[: len(part), head["r"]], head.split(shown[: len(part)], "A")[..., free])
            if not (np.abs(carry).max() < HUGE and carry[head.index("size")] <= BLOWN_UP**2 * len(window)):
                carry[:] = 0
                carry[head.index("logs")] = carry[self._filter] = np.nan
            ends[k], previous = carry, window
        rows_replayed = sum(map(len, windows))
        self.rows_replayed += rows_replayed
        return self._collected(ends)

    def nothing(self) -> Sums:
        """The sums of no windows."""
        return self._collected(np.zeros((0, self._scan.size)))

    def moved(self, link: np.ndarray, move: np.ndarray) -> np.ndarray:
        """A filter as it would be, to first order, after a move of z."""
        n, result = len(self.working.states), link.copy()
        result[:n] += self._tail.split(link[n:], "S")[:, self.coordinates.free] @ move
        return result

    def variances(self, filters: np.ndarray) -> np.ndarray:
        """The diagonal of P, for each of these."""
        return np.abs(
            np.diagonal(self._tail.split(filters[:, len(self.working.states) :], "P"), axis1=1, axis2=2)
        )

    def constants(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's θ, and the delays. Those act on the rows, and the kernel gives only their slopes."""
        theta, delays = self.coordinates.all_of(z), np.zeros(len(self.model.inputs))
        if self.variant and self.variant.slopes:
            own, common = np.split(theta[self.variant.delays], [len(delays)])
            delays, theta[self.variant.delays] = own + common.sum(), 0
        return theta, delays

    def _first_inputs(self, window: Window) -> np.ndarray:
        return window.rows[:1][0, window_layout(self.model)["u"]]

    def _start(self, window: Window, theta: np.ndarray) -> np.ndarray:
        if len(self.working.states) == len(window.first_state):
            return window.first_state
        own = theta[: len(self.model.parameters)]
        return self._settled(window.first_state, self._first_inputs(window), own).full().ravel()

    def _resume(self, carry: np.ndarray, start: np.ndarray, lost: np.ndarray) -> None:
        plant, tail = self.working.plant, carry[self._head.size :]
        lost = np.append(lost, np.ones(len(start) - len(lost)))  # the sensors' own states
        x, P, S = carry[self._head["x"]], self._tail.split(tail, "P"), self._tail.split(tail, "S")
        if lost.min() == 1:  # which also clears a NaN
            carry[self._filter] = 0
        x += lost * (start - x)
        P[:] = P * np.outer(1 - lost, 1 - lost) + np.diag((lost * plant.states.half) ** 2)
        S *= (1 - lost)[:, None]
        carry[self._head["past"]] = 0

    def _collected(self, ends: np.ndarray) -> Sums:
        head, tail, free = self._head, ends[:, self._head.size :], self.coordinates.free
        return Sums(
            self._tail.split(tail, "information")[:, free][:, :, free],
            tail[:, self._tail["gradient"]][:, free],
            ends[:, head["count"]],
            ends[:, head["squares"]],
            head.split(ends, "lagged"),
            ends[:, head.index("logs")],
            ends[:, head["errors"]],
            ends[:, self._filter],
        )

    def _build(self) -> tuple[Scan, Layout]:
        model = self.working
        n, p, q = len(model.states), len(model.parameters), len(model.outputs)
        (carry, new), (row, sample) = self._head.symbols(), window_layout(model).symbols()
        constants, given = Layout(theta=p, slope=p, R=q, Q=n).symbols()
        kalman = Kalman(model.plant, given["theta"], given["slope"], sums=True)
        x = kalman.predict(new["x"], sample["before"], sample["u"], sample["dt"], given["Q"])
        for i in range(q):
            has, R = present(sample["y"][i]), given["R"][i]
            innovation = kalman.innovation(i, x, sample["y"][i], sample["u"], R)
            x = kalman.correct(x, has, innovation)
            e, w = choose(has, innovation.e, 0), choose(has, innovation.w, 1)
            weight = has / ca.sqrt(w)
            new["r"][i], new["A"][i, :] = (r := e * weight), weight * innovation.J.T
            new["count"][i] += has
            new["squares"][i] += r * r
            new["lagged"][i, :] += r * new["past"][i, :]
            new["past"][i, :] = choose(
                has, ca.DM(1 - 1 / SPANS).T * (new["past"][i, :] + r), new["past"][i, :]
            )
            new["size"] += (e / float(self.model.plant.output_half[i])) ** 2
            new["logs"] += ca.log(w)
            new["errors"][i] += (w < MARKED * R) * e * e
        return Scan(carry, row, constants, self._head.pack({**new, "x": x}), kalman.loops), kalman.tail

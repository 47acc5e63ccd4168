"""Cuts the stream of rows into screened windows of raw data, which is all that the replay learner stores."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from ..kernels import Layout
from ..model.spec import Model
from .learner import Arrays, Block, Work
from .noise import NoiseMeter, unwrapped
from .screen import jumps, wild_samples

FEWEST_SAMPLES = 8
_WANTED_SAMPLES = 40  # a window of default length waits for this many, where a sensor is slow
_MOST_ROWS = 20_000
_MOVED = 3.0


def window_layout(model: Model) -> Layout:
    return Layout(dt=1, before=len(model.inputs), u=len(model.inputs), y=len(model.outputs))


@dataclass(eq=False)
class Window:
    serial: int
    follows: int | None
    """The serial of the window whose last row comes directly before this one's first."""
    rows: np.ndarray
    first_state: np.ndarray
    """Where a replay starts when there is no chain to continue."""
    noise: np.ndarray
    moments: np.ndarray
    """Per output: the number of samples, their mean and their variance."""
    end: float
    weight: float = 1.0
    rough_noise: bool = False
    """Whether `noise` rests on so few samples that later measurements replace it."""

    @cached_property
    def duration(self) -> float:
        return float(self.rows[:, 0].sum())

    def joined(self, later: "Window") -> "Window":
        """This window and the one that follows it, as one."""
        rows, moments = np.concatenate([self.rows, later.rows]), pooled([self, later])
        noise = np.sqrt((self.noise**2 + later.noise**2) / 2)
        return replace(self, serial=later.serial, rows=rows, noise=noise, moments=moments, end=later.end)

    def to_arrays(self) -> Arrays:
        facts = [self.serial, -1 if self.follows is None else self.follows, self.end, self.weight]
        return {
            "facts": np.array(facts, float),
            "rows": self.rows,
            "first_state": self.first_state,
            "noise": self.noise,
            "moments": self.moments,
        }

    @staticmethod
    def from_arrays(arrays: Arrays) -> "Window":
        serial, follows, end, weight = arrays["facts"].tolist()
        parts = (
            np.array(arrays[name], float, order="C") for name in ("rows", "first_state", "noise", "moments")
        )
        rows, first_state, noise, moments = parts
        return Window(
            int(serial), None if follows < 0 else int(follows), rows, first_state, noise, moments, end, weight
        )


def pooled(windows: list[Window]) -> np.ndarray:
    """The moments of all these windows' samples together."""
    count, mean, variance = np.array([window.moments for window in windows]).transpose(1, 0, 2)
    total = count.sum(axis=0)
    share = count / np.maximum(total, 1)
    centre = (share * mean).sum(axis=0)
    return np.array([total, centre, (share * (variance + (mean - centre) ** 2)).sum(axis=0)])


def has_moved(windows: list[Window]) -> bool:
    """Whether some output does more in these windows than its noise would."""
    if any((window.moments[2] > (_MOVED * window.noise) ** 2).any() for window in windows):
        return True
    return len(windows) > 1 and bool((pooled(windows)[2] > (_MOVED * windows[-1].noise) ** 2).any())


class WindowCutter:
    """Holds the open window's rows as columns (t, a window's row, the tracker's state)."""

    def __init__(self, model: Model, noise: NoiseMeter, counts: Counter[str]) -> None:
        self._model, self._noise, self._counts = model, noise, counts
        layout, plant = window_layout(model), model.plant
        self._row = slice(1, 1 + layout.size)
        self._y = slice(1 + layout["y"].start, 1 + layout["y"].stop)
        self._open = np.zeros((0, 1 + layout.size + len(model.states)))
        self._angles = [output.angle for output in model.outputs.values()]
        rates = np.abs(plant.probe(ca.jtimes(plant.h, plant.x, plant.f)))
        self._fastest = 2 * np.where(np.isfinite(rates), rates, 0).max(axis=0)
        for i, h in enumerate(ca.vertsplit(plant.h)):
            if model.inputs and ca.depends_on(h, plant.u):
                self._fastest[i] = np.inf
        self._follows: int | None = None
        self._previous = np.zeros((0, self._open.shape[1]))
        self.serial = 0

    def seconds_to_close(self) -> float:
        return self._model.window - (self._open[-1, 0] - self._open[0, 0] if len(self._open) else 0.0)

    def cut(self, blocks: list[Block], final: bool) -> Work[list[Window]]:
        """Takes rows, and returns the windows that they close."""
        closed: list[Window] = []
        starts = [k for k, block in enumerate(blocks) if k == 0 or not block.follows]
        for first, last in itertools.pairwise([*starts, len(blocks)]):
            if not blocks[first].follows:
                closed += yield from self._close(len(self._open))
                self._follows = None
            parts = [
                np.column_stack([b.t, b.dt, b.inputs_before, b.inputs, b.outputs, b.state])
                for b in blocks[first:last]
            ]
            self._open = np.concatenate([self._open, *parts])
            while count := self._full_length():
                closed += yield from self._close(count)
        if final:
            closed += yield from self._close(len(self._open))
        return closed

    def peek(self) -> Work[list[Window]]:
        """The open window as it stands."""
        windows, _ = yield from self._screened(self._open, Counter())
        return windows

    def _full_length(self) -> int:
        """The rows that make a whole window, or 0 while there are too few."""
        t, model = self._open[:, 0], self._model
        if len(t) < 2:
            return 0
        # A window is over when one more step would reach its end.
        step = min(t[-1] - t[-2], 1 / model.sample_rate)
        if t[-1] - t[0] < model.window - 1.5 * step:
            return 0
        count = max(1, int(np.searchsorted(t, t[0] + model.window - step / 2)))
        sampled = np.flatnonzero(~np.isnan(self._open[:, self._y]).all(axis=1))
        wanted = FEWEST_SAMPLES if model.learning.window else _WANTED_SAMPLES
        if len(sampled) < wanted:
            return len(t) if len(t) >= _MOST_ROWS else 0
        return max(count, int(sampled[wanted - 1]) + 1)

    def _close(self, count: int) -> Work[list[Window]]:
        rows, self._open = self._open[:count], self._open[count:]
        windows, self._follows = yield from self._screened(rows, self._counts)
        self.serial += len(windows)
        self._previous = rows[-10:]
        return windows

    def _screened(self, rows: np.ndarray, counts: Counter[str]) -> Work[tuple[list[Window], int | None]]:
        """The rows less their wild samples, split at each jump; and the serial that later rows follow."""
        # The end of the window before gives the first samples their neighbours.
        lead = len(self._previous) if self._follows is not None else 0
        rows = np.concatenate([self._previous[:lead], rows])
        outputs, breaks = rows[:, self._y], set[int]()
        for i, angle in enumerate(self._angles):
            yield
            given, sigma = np.flatnonzero(~np.isnan(outputs[:, i])), self._noise.sigma[i]
            wild = wild_samples(rows[given, 0], outputs[given, i], sigma, angle)
            if len(wild):
                outputs[given[wild], i] = np.nan
                counts["wild"] += int((given[wild] >= lead).sum())
                given = np.delete(given, wild)
            y = unwrapped(outputs[given, i]) if angle else outputs[given, i]
            breaks.update(
                k for k in given[jumps(rows[given, 0], y, sigma, self._fastest[i])].tolist() if k >= lead
            )
        counts["jumps"] += len(breaks)
        windows, follows = list[Window](), self._follows
        for first, last in itertools.pairwise(sorted({lead, *breaks, len(rows)})):
            window = self._window(
                rows[first:last], self.serial + len(windows), None if first in breaks else follows
            )
            windows += [window] if window else []
            follows = window.serial if window else None
        return windows, follows

    def _window(self, rows: np.ndarray, serial: int, follows: int | None) -> Window | None:
        plant, noise = self._model.plant, self._noise
        samples = [column[~np.isnan(column)] for column in rows[:, self._y].T]
        if max(map(len, samples)) < (FEWEST_SAMPLES if follows is None else 1):
            return None
        samples = [unwrapped(y) if angle else y for y, angle in zip(samples, self._angles, strict=True)]
        moments = np.array([(len(y), y.mean(), y.var()) if len(y) else (0, 0, 0) for y in samples], float).T
        # The tracker may have been misled by a wild sample or a jump, so trust it only within the ranges.
        tracked = rows[0, self._row.stop :]
        state = np.clip(tracked, plant.states.low, plant.states.high)
        error = np.zeros(len(plant.linear))
        for k, i in enumerate(plant.linear):
            if len(samples[i]):
                turns = (
                    round((plant.C[k] @ tracked + plant.c[k] - samples[i][0]) / (2 * np.pi)) * self._angles[i]
                )
                error[k] = samples[i][0] + 2 * np.pi * turns - plant.C[k] @ state - plant.c[k]
        state = state + plant.onto_outputs @ error
        raw = np.ascontiguousarray(rows[:, self._row])
        return Window(
            serial,
            follows,
            raw,
            state,
            noise.replay_sigma,
            moments,
            float(rows[-1, 0]),
            1.0,
            not noise.settled,
        )

"""Cuts the stream of rows into screened windows of raw data."""

import itertools
from collections import Counter

import casadi as ca
import numpy as np

from ...model.model import Model
from ..standards import FEW, HANDFUL, HISTORY, MANY, WILD
from ..work import SMALL_JOB, Work
from .blocks import Block
from .noise import NoiseMeter, unwrapped
from .outliers import jumps, wild_samples
from .timeline import LONGEST_GAP
from .windows import Window, window_layout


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
        self._direct = ca.DM(ca.jacobian(plant.h, plant.u).sparsity(), 1).full() > 0
        """Per output, the inputs that it follows at once."""
        self._fastest[self._direct.any(axis=1)] = np.inf
        self._signals = slice(1 + layout["u"].start, self._y.stop)
        self._previous = self._open
        self._unbroken = False
        self._spared = 0
        """The first rows of the open window, which were left over from the last."""
        self._seconds = 0.0
        self.together = 1
        """How many full windows are cut as one."""
        self.count = self.run = 0
        """The next window's `first` and `run`."""

    @property
    def _length(self) -> float:
        """The first windows are a share of the data before them, so that learning starts at once."""
        model, unit = self._model, self._model.window
        while unit >= 2 * model.event_period and unit > (self._seconds + model.event_period / 2) / HISTORY:
            unit /= 2
        return (
            unit * self.together
            if unit == model.window
            else unit * (round(self._seconds / unit) + 1) - self._seconds
        )

    def seconds_to_close(self) -> float:
        t = self._open[self._spared :, 0]
        return self._length - (t[-1] - t[0] if len(t) else 0.0)

    def cut(self, blocks: list[Block], final: bool) -> Work[list[Window]]:
        """Takes rows, and returns the windows that they close."""
        closed: list[Window] = []
        starts = [k for k, block in enumerate(blocks) if k == 0 or not block.follows]
        for first, last in itertools.pairwise([*starts, len(blocks)]):
            if not blocks[first].follows:
                closed += yield from self._close(len(self._open))
                self._break(blocks[first].restarted)
            parts = [np.column_stack([b.t, b.rows, b.state]) for b in blocks[first:last]]
            self._open = np.concatenate([self._open, *parts])
            while count := self._full_length():
                closed += yield from self._close(count, whole=False)
        if final:
            closed += yield from self._close(len(self._open))
        return closed

    def go_on_from(self, windows: list[Window]) -> None:
        """Numbers the windows to come after these, which are from before a restart."""
        for window in windows:
            self.count, self.run = max(self.count, window.first + len(window)), max(self.run, window.run)
            self._seconds += window.duration
        self._break(True)

    def _break(self, restarted: bool) -> None:
        self._unbroken, self.count, self.run = False, self.count + 1, self.run + restarted

    def _full_length(self) -> int:
        """The rows that make a whole window, or 0 while there are too few."""
        t, model = self._open[self._spared :, 0], self._model
        if len(t) < 2:
            return 0
        # A window is over when one more step would reach its end.
        step = min(t[-1] - t[-2], 1 / model.sample_rate)
        if t[-1] - t[0] < self._length - 1.5 * step:
            return 0
        count = max(1, int(np.searchsorted(t, t[0] + self._length - step / 2)))
        sampled = np.flatnonzero(~np.isnan(self._open[self._spared :, self._y]).all(axis=1))
        # Unless the user chose its length, a window waits until a slow sensor's can be compared with others.
        wanted = FEW if model.learning.window or self._seconds < HISTORY * model.window else MANY
        wanted += HANDFUL * (not self._spared)
        if len(sampled) < wanted:
            return len(self._open) if len(t) >= LONGEST_GAP else 0
        return self._spared + max(count, int(sampled[wanted - 1]) + 1)

    def _close(self, count: int, whole: bool = True) -> Work[list[Window]]:
        """The first rows less their wild samples, split at each jump.

        A sample is judged by its neighbours on both sides. So the end of the window before leads the rows,
        and unless they are the `whole` of what is to come, the last few samples wait for the next window.
        """
        lead = len(self._previous) if self._unbroken else 0
        rows = np.concatenate([self._previous[:lead], self._open[:count]])
        sampled = np.flatnonzero(~np.isnan(rows[lead:, self._y]).all(axis=1))
        end = len(rows) if whole or len(sampled) <= HANDFUL else lead + 1 + int(sampled[-HANDFUL - 1])
        self._seconds += float(self._open[self._spared : count, 1].sum())
        self._seconds += (count > 0 and not self._open[0, 1] and not self._spared) / self._model.sample_rate
        self._previous = rows[:end][-(MANY // 4) :].copy()
        self._open, self._spared = self._open[end - lead :], len(rows) - end
        outputs, breaks = rows[:, self._y], set[int]()
        for i, angle in enumerate(self._angles):
            yield SMALL_JOB
            given, sigma = np.flatnonzero(~np.isnan(outputs[:, i])), self._noise.sigma[i]
            with np.errstate(all="ignore"):  # stamps may be all but equal
                wild = wild_samples(rows[given, 0], outputs[given, i], sigma, angle)
                for u in rows[given, self._signals].T[np.flatnonzero(self._direct[i])] if len(wild) else ():
                    wild = np.setdiff1d(wild, wild_samples(rows[given, 0], u, 0.0))  # the input spiked too
            if len(wild):
                # A long recording has a few just past the limit by chance, and those are no news.
                gross = given[
                    np.intersect1d(
                        wild, wild_samples(rows[given, 0], outputs[given, i], sigma, angle, 2 * WILD)
                    )
                ]
                self._counts["wild"] += int(((gross >= lead) & (gross < end)).sum())
                outputs[given[wild], i] = np.nan
                given = np.delete(given, wild)
            y = unwrapped(outputs[given, i]) if angle else outputs[given, i]
            breaks.update(
                k
                for k in given[jumps(rows[given, 0], y, sigma, self._fastest[i])].tolist()
                if lead <= k < end
            )
        self._counts["jumps"] += len(breaks)
        windows = []
        for first, last in itertools.pairwise(sorted({lead, *breaks, end})):
            if first in breaks:
                self._break(True)
            if window := self._window(rows[first:last]):
                windows.append(window)
                self._unbroken, self.count = True, self.count + len(window)
            else:
                self._break(False)
        return windows

    def _window(self, rows: np.ndarray) -> Window | None:
        plant, inputs = self._model.plant, len(self._model.inputs)
        signals = [column[~np.isnan(column)] for column in rows[:, self._signals].T]
        samples = [
            unwrapped(y) if angle else y for y, angle in zip(signals[inputs:], self._angles, strict=True)
        ]
        if max(map(len, samples)) < (1 if self._unbroken else FEW):
            return None
        moments = [
            (len(y), y.mean(), y.var()) if len(y) else (0, 0, 0) for y in (*signals[:inputs], *samples)
        ]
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
        raw, end = np.ascontiguousarray(rows[:, self._row]), float(rows[-1, 0])
        duration, noise = float(raw[:, 0].sum()), self._noise.sigma
        return Window(raw, self.count, self.run, end, duration, state, np.array(moments, float).T, noise)

"""Cuts the stream of rows into windows of raw data, without their spikes and split at each jump."""

import itertools
import math
from collections import Counter

import numpy as np

from ...model.model import Model
from .blocks import Block
from .noise import NoiseMeter, unwrapped
from .outliers import NEIGHBOURHOOD_SAMPLES, SIDE_SAMPLES
from .spikes import SpikeRemover
from .windows import Window, window_layout

START_UP_WINDOWS = 4
"""Until there is this much data, windows are shorter: none is longer than that data over this number."""
MIN_WINDOW_SAMPLES = 8
"""A window waits for this many samples, which give a variance within a factor of two."""
MIN_COMPARABLE_SAMPLES = 40
"""After the start-up, a default window waits for this many of all outputs, so that it can be compared."""
MIN_FIRST_WINDOW_SAMPLES = 8
"""A window that follows a break is dropped if it has fewer samples than this to find its state from."""
MAX_WAITING_ROWS = 20_000
"""A window that has this many rows no longer waits for samples."""
POOR_SAMPLE_RATIO = 3.0
"""A sample that states this many times the usual σ is no spike and no jump, wherever it lies."""
_CONTEXT_ROWS = NEIGHBOURHOOD_SAMPLES // 2
"""The rows of the last window that are kept, as neighbours for the first samples of the next."""
_STAMP, _STEP = 0, 1
"""The first two columns of the cutter's rows."""


class WindowCutter:
    """Gathers the rows of the open window, each as its stamp, a window's row and the tracker's state."""

    together: int
    """How many full windows are cut as one."""
    count: int
    """The next window's `first`."""
    run: int
    """The next window's `run`."""

    def __init__(self, model: Model, noise: NoiseMeter, counts: Counter[str]) -> None:
        self._model = model
        self._noise = noise
        self._counts = counts
        self._spikes = SpikeRemover(model)
        self._angles = [output.angle for output in model.outputs.values()]

        layout = window_layout(model)
        self._window_columns = slice(1, 1 + layout.size)
        self._input_columns = slice(1 + layout["u"].start, 1 + layout["u"].stop)
        self._output_columns = slice(1 + layout["y"].start, 1 + layout["y"].stop)
        self._state_columns = slice(1 + layout.size, None)
        self._stated_columns = {i: k for k, i in enumerate(model.stating_outputs, 1 + layout.index("stated"))}

        self._open = np.zeros((0, 1 + layout.size + len(model.states)))
        self._carried_rows = 0
        """How many of the open window's first rows were left over from the last window."""
        self._context = self._open
        """The last rows before the open window."""
        self._unbroken = False
        """Whether the open window follows the last one with no break."""
        self._seconds_cut = 0.0
        self.together = 1
        self.count = 0
        self.run = 0

    def seconds_to_close(self) -> float:
        """Returns the seconds of data that the open window still lacks."""
        t = self._open[self._carried_rows :, _STAMP]
        gathered = t[-1] - t[0] if len(t) else 0.0
        return self._target_seconds() - gathered

    def cut(self, blocks: list[Block], final: bool) -> list[Window]:
        """Takes rows, and returns the windows that they close. If `final`, it closes the open one too."""
        closed: list[Window] = []
        starts = [k for k, block in enumerate(blocks) if k == 0 or not block.follows]
        for first, last in itertools.pairwise([*starts, len(blocks)]):
            if not blocks[first].follows:
                closed += self._close(len(self._open), more_follows=False)
                self._break(new_run=blocks[first].restarted)
            parts = [np.column_stack([one.t, one.rows(self._model), one.state]) for one in blocks[first:last]]
            self._open = np.concatenate([self._open, *parts])
            while count := self._rows_of_full_window():
                closed += self._close(count, more_follows=True)
        if final:
            closed += self._close(len(self._open), more_follows=False)
        return closed

    def go_on_from(self, windows: list[Window]) -> None:
        """Numbers the windows to come after these, which are from before a restart."""
        for window in windows:
            self.count = max(self.count, window.first + len(window))
            self.run = max(self.run, window.run)
            self._seconds_cut += window.duration
        self._break(new_run=True)

    def _break(self, new_run: bool) -> None:
        """Notes that the next window will not follow the last."""
        self._unbroken = False
        self.count += 1
        if new_run:
            self.run += 1

    def _target_seconds(self) -> float:
        """Returns the open window's length. The first windows are short, so that learning starts at once."""
        model = self._model
        longest = (self._seconds_cut + model.event_period / 2) / START_UP_WINDOWS
        length = model.window
        while length >= 2 * model.event_period and length > longest:
            length /= 2
        if length == model.window:
            return length * self.together
        # A short window ends at a multiple of its length.
        return length * (round(self._seconds_cut / length) + 1) - self._seconds_cut

    def _samples_wanted(self) -> int:
        """Returns how many rows with a sample the open window waits for."""
        model = self._model
        starting_up = self._seconds_cut < START_UP_WINDOWS * model.window
        wanted = MIN_WINDOW_SAMPLES
        if not (model.learning.window or starting_up):
            wanted = max(wanted, math.ceil(MIN_COMPARABLE_SAMPLES / len(model.outputs)))
        if not self._carried_rows:
            wanted += SIDE_SAMPLES  # these will be left over for the next window
        return wanted

    def _rows_of_full_window(self) -> int:
        """Returns how many of the open rows make a whole window, or 0 while there are too few."""
        rows = self._open[self._carried_rows :]
        t = rows[:, _STAMP]
        if len(t) < 2:
            return 0
        # A window is over when one more step would reach its end, to within half a step.
        step = min(t[-1] - t[-2], 1 / self._model.sample_rate)
        length = self._target_seconds()
        if t[-1] - t[0] < length - 1.5 * step:
            return 0
        sampled = self._sampled(rows)
        wanted = self._samples_wanted()
        if len(sampled) < wanted:
            return len(self._open) if len(t) >= MAX_WAITING_ROWS else 0
        rows_by_time = max(1, int(np.searchsorted(t, t[0] + length - step / 2)))
        rows_by_samples = int(sampled[wanted - 1]) + 1
        return self._carried_rows + max(rows_by_time, rows_by_samples)

    def _sampled(self, rows: np.ndarray) -> np.ndarray:
        """Returns the indices of the rows in which some output has a sample."""
        return np.flatnonzero(~np.isnan(rows[:, self._output_columns]).all(axis=1))

    def _close(self, count: int, more_follows: bool) -> list[Window]:
        """Makes windows of the first `count` open rows, without their spikes and split at each jump.

        A sample is judged by its neighbours on both sides. So the end of the last window is put before the
        rows, and if `more_follows`, the last few samples are left over for the next window.
        """
        start = len(self._context) if self._unbroken else 0
        rows = np.concatenate([self._context[:start], self._open[:count]])
        sampled = self._sampled(rows[start:])
        end = len(rows)
        if more_follows and len(sampled) > SIDE_SAMPLES:
            end = start + 1 + int(sampled[-SIDE_SAMPLES - 1])

        self._seconds_cut += float(self._open[self._carried_rows : count, _STEP].sum())
        if count > 0 and not self._carried_rows and self._open[0, _STEP] == 0:
            self._seconds_cut += 1 / self._model.sample_rate  # no step leads to the first row after a gap
        self._context = rows[:end][-_CONTEXT_ROWS:].copy()
        self._open = self._open[end - start :]
        self._carried_rows = len(rows) - end

        jumps = self._clean(rows, start, end)
        windows = []
        for first, last in itertools.pairwise(sorted({start, *jumps, end})):
            if first in jumps:
                self._break(new_run=True)
            window = self._window(rows[first:last])
            if window is None:
                self._break(new_run=False)
                continue
            windows.append(window)
            self._unbroken = True
            self.count += len(window)
        return windows

    def _clean(self, rows: np.ndarray, start: int, end: int) -> set[int]:
        """Removes the spikes from `rows`, and returns the indices from `start` to `end` that hold a jump."""
        t = rows[:, _STAMP]
        inputs = rows[:, self._input_columns]
        jumps: set[int] = set()
        for i, y in enumerate(rows[:, self._output_columns].T):
            found = self._spikes.clean(i, t, inputs, y, self._noise.sigma[i], self._owns_up(i, rows))
            for k in found.reported_spikes.tolist():
                if start <= k < end:
                    self._counts["wild"] += 1
            jumps.update(k for k in found.jumps.tolist() if start <= k < end)
        self._counts["jumps"] += len(jumps)
        return jumps

    def _owns_up(self, output: int, rows: np.ndarray) -> np.ndarray:
        """Tells for each row whether this output's message says that it is far worse than usual."""
        if output not in self._stated_columns:
            return np.zeros(len(rows), bool)
        usual = max(self._noise.sigma[output], self._noise.floor[output])
        return np.asarray(rows[:, self._stated_columns[output]] > (POOR_SAMPLE_RATIO * usual) ** 2)

    def _window(self, rows: np.ndarray) -> Window | None:
        """Makes a window of these rows, or returns None if they have too few samples."""
        inputs = [u[~np.isnan(u)] for u in rows[:, self._input_columns].T]
        outputs = []
        for column, angle in zip(rows[:, self._output_columns].T, self._angles, strict=True):
            y = column[~np.isnan(column)]
            outputs.append(unwrapped(y) if angle else y)
        needed = 1 if self._unbroken else MIN_FIRST_WINDOW_SAMPLES
        if max(len(y) for y in outputs) < needed:
            return None
        moments = [(len(y), y.mean(), y.var()) if len(y) else (0, 0, 0) for y in (*inputs, *outputs)]
        raw = np.ascontiguousarray(rows[:, self._window_columns])
        return Window(
            rows=raw,
            first=self.count,
            run=self.run,
            end=float(rows[-1, _STAMP]),
            duration=float(raw[:, 0].sum()),
            first_state=self._first_state(rows[0, self._state_columns], outputs),
            moments=np.array(moments, float).T,
            noise=self._noise.sigma,
        )

    def _first_state(self, tracked: np.ndarray, outputs: list[np.ndarray]) -> np.ndarray:
        """Returns the tracker's state, moved onto the first sample of each linear output."""
        plant = self._model.plant
        # The tracker may have been misled by a spike or a jump, so trust it only within the ranges.
        state = np.where(plant.angles, tracked, np.clip(tracked, plant.states.low, plant.states.high))
        error = np.zeros(len(plant.linear))
        for k, i in enumerate(plant.linear):
            if not len(outputs[i]):
                continue
            measured = outputs[i][0]
            if self._angles[i]:
                turns = round((plant.C[k] @ tracked + plant.c[k] - measured) / (2 * np.pi))
                measured = measured + 2 * np.pi * turns
            error[k] = measured - plant.C[k] @ state - plant.c[k]
        return state + plant.onto_outputs @ error

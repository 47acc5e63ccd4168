"""The samples of a model's signals, in any order in, and in time order out."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..storage.archive import FileArchive, Span
from .mixture import mixed
from .timing.runs import typical_step

CHUNK_SAMPLES = 20_000
EPOCH_LIKE = 1e6
"""Times beyond this are counted from `Recording.origin`, so that their steps keep their digits."""

Chunk = tuple[np.ndarray, np.ndarray]


class _Block(NamedTuple):
    run: int
    first: float
    last: float
    column: int
    stored: Span


class Recording:
    def __init__(self, model: Model, source: str) -> None:
        self.model, self.source = model, source
        self.counts: Counter[str] = Counter()
        """What was dropped or repaired, by cause."""
        self.notes: dict[str, str] = {}
        """What the user should know about how the file was read."""
        self.sizes = np.zeros(len(model.signals), int)
        """The samples of each signal."""
        self.conflicts = np.zeros(len(model.signals), int)
        """The samples of each signal that share their time with another of a different value."""
        self.mixed = np.zeros(len(model.signals), int)
        """The samples of each output that alternate between two sources. An input has 0."""
        self._steps: list[list[float]] = [[] for _ in model.signals]
        self._shifts = [signal.time_shift for signal in model.signals.values()]
        stating = [len(model.inputs) + i for i in model.stating_outputs]
        self._variance_columns = {column: k for k, column in enumerate(stating, len(model.signals))}
        self._blocks: list[_Block] = []
        self._archive = FileArchive()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self._archive.close()

    def add(
        self,
        column: int,
        runs: np.ndarray,
        t: np.ndarray,
        values: np.ndarray,
        variances: np.ndarray | None = None,
    ) -> None:
        """Takes scaled values, at times without their `delay`. NaN and the run `STRAY` are left out."""
        parts = [t, values]
        if self._variance_columns:  # all blocks have one width
            parts.append(np.zeros_like(values) if variances is None else variances)
        present = np.isfinite(values) & np.isfinite(t)
        self.count("stray_stamps", present & (runs < 0))
        present &= runs >= 0
        for run in np.unique(runs[present]).tolist():
            chosen = np.flatnonzero(present & (runs == run))
            block = np.stack([part[chosen] for part in parts])[:, np.argsort(t[chosen], kind="stable")]
            repeated = np.append(np.diff(block[0]) == 0, False)
            self.count("repeated_times", repeated)
            self.sizes[column] += chosen.size
            self.conflicts[column] += np.count_nonzero(repeated[:-1] & (np.diff(block[1]) != 0))
            if column >= len(self.model.inputs):
                self.mixed[column] += np.count_nonzero(mixed(block[0], block[1], self.model.sample_rate))
            block = block[:, ~repeated]
            if block.shape[1] > 1:
                self._steps[column].append(typical_step(block[0]))
            first, last = (block[0, [0, -1]] + self._shifts[column]).tolist()
            self._blocks.append(_Block(run, first, last, column, self._archive.append_block(block.T)))

    def count(self, cause: str, which: np.ndarray) -> None:
        if which.any():
            self.counts[cause] += int(np.count_nonzero(which))

    def step(self, column: int) -> float:
        return float(np.median(self._steps[column])) if self._steps[column] else math.nan

    def spans(self, columns: range | None = None) -> dict[int, tuple[float, float]]:
        """The first and last time in each run, of the outputs or of the given signals."""
        columns = columns or range(len(self.model.inputs), len(self.sizes))
        spans: dict[int, tuple[float, float]] = {}
        for block in sorted(block for block in self._blocks if block.column in columns):
            first, last = spans.get(block.run, (block.first, block.last))
            spans[block.run] = (first, max(last, block.last))
        return spans

    @property
    def duration(self) -> float:
        return sum(last - first for first, last in self.spans().values())

    @property
    def origin(self) -> float:
        """What to add to the times of `chunks` to get those of the file."""
        first = next(iter(self.spans().values()))[0]
        return float(math.floor(first)) if abs(first) >= EPOCH_LIKE else 0.0

    def chunks(self, start: float = 0.0, end: float = math.inf) -> Iterator[Chunk]:
        """(t, values) from `start` to `end` seconds in, with a column per signal and NaN for no sample.

        The stated variances of `model.stating_outputs` follow as further columns. A jump back in time starts
        a new chunk. An input's last sample before `start` is kept: it still holds.
        """
        origin, spans, elapsed = self.origin, self.spans(), 0.0
        for run, blocks in groupby(sorted(self._blocks), lambda block: block.run):
            if run not in spans:
                continue
            first, last = (self._local(np.array(spans[run]), origin)).tolist()
            low, high = first + start - elapsed - 1e-9, first + end - elapsed + 1e-9
            elapsed += last - first
            if low <= last and high >= first:
                yield from self._between(self._merge(list(blocks), origin), low, high)

    def _between(self, chunks: Iterator[Chunk], low: float, high: float) -> Iterator[Chunk]:
        held: dict[int, np.ndarray] = {}
        for t, values in chunks:
            begin, stop = np.searchsorted(t, low), np.searchsorted(t, high, "right")
            for column in range(len(self.model.inputs) if begin else 0):
                for row in np.flatnonzero(~np.isnan(values[:begin, column]))[-1:]:
                    held[column] = np.array([[t[row]], [values[row, column]]])
            if begin < stop:
                if held := {column: last for column, last in held.items() if np.isnan(values[begin, column])}:
                    yield self._table(list(held.items()))
                    held = {}
                yield t[begin:stop], values[begin:stop]
            if stop < t.size:
                return

    def _merge(self, blocks: list[_Block], origin: float) -> Iterator[Chunk]:
        """Blocks are sorted by their first time, so all that is earlier than the next one is complete."""
        waiting: list[tuple[int, np.ndarray]] = []
        for block, horizon in zip(blocks, [*(block.first for block in blocks[1:]), math.inf], strict=True):
            t, *rest = self._archive.read(*block.stored).T
            t = np.round(self._local(t, origin) + self._shifts[block.column], 9)
            waiting.append((block.column, np.stack([t, *rest])))
            cuts = [np.searchsorted(samples[0], horizon - origin - 1e-5) for _, samples in waiting]
            if sum(cuts) >= CHUNK_SAMPLES or horizon == math.inf:
                pairs = list(zip(waiting, cuts, strict=True))
                t, values = self._table([(column, samples[:, :cut]) for (column, samples), cut in pairs])
                waiting = [(column, rest[:, cut:]) for (column, rest), cut in pairs if cut < rest.shape[1]]
                for row in range(0, t.size, CHUNK_SAMPLES):
                    yield t[row : row + CHUNK_SAMPLES], values[row : row + CHUNK_SAMPLES]

    def _table(self, parts: list[tuple[int, np.ndarray]]) -> Chunk:
        t = np.unique(np.concatenate([samples[0] for _, samples in parts]))
        values = np.full((t.size, len(self.sizes) + len(self._variance_columns)), np.nan)
        for column, samples in parts:
            rows = np.searchsorted(t, samples[0])
            values[rows, column] = samples[1]
            if column in self._variance_columns:
                values[rows, self._variance_columns[column]] = samples[2]
        return t, values

    @staticmethod
    def _local(t: np.ndarray, origin: float) -> np.ndarray:
        """Seconds since 1970 carry a rounding error of 0.1 µs, which must not tell equal stamps apart."""
        return np.round(t - origin, 6 if origin else 9)

"""Which samples of the recordings repeat an earlier recording, and fingerprints by which to know them all."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ..estimation.data.seen import SeenSamples
from ..logs.recording import Chunk
from ..model.model import Model

_WRITTEN_FINGERPRINTS = 32
"""Any share of a recording that could narrow an error bar by a tenth holds several of so many."""
_MAX_WRITTEN_FINGERPRINTS = 256


class Overlap:
    """Takes the recordings in order."""

    def __init__(self, model: Model) -> None:
        self._model, self._seen = model, SeenSamples(model, most=math.inf)
        self._has_a_recording = False
        self._unread: Callable[[], Iterable[Chunk]] | None = None

    def add(self, chunks: Callable[[], Iterable[Chunk]]) -> list[bool]:
        """For each stretch of a recording, whether an earlier one has it. The list is empty for the first.

        The first is read only when its fingerprints are wanted, which in most runs is never.
        """
        if not self._has_a_recording:
            self._has_a_recording = True
            self._unread = chunks
            return []
        self._read_the_first()
        return self._take(chunks())

    def without(self, repeated: list[bool], chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The chunks that were added, with no outputs in those stretches. An input there may still hold."""
        for (t, values), old in zip(self._stretches(chunks), repeated, strict=True):
            if old:
                values = values.copy()
                values[:, len(self._model.inputs) :] = np.nan
            yield t, values

    def learned_from(self) -> str | None:
        """For a model whose priors come from these recordings, and from the priors that it has already."""
        earlier = self._model.learning.learned_from
        if self._model.declares_prior and not earlier:  # nothing says where those came from
            return None
        self._read_the_first()
        fingerprints = [*earlier, *_evenly(self._seen.evidence(), _WRITTEN_FINGERPRINTS)]
        return " ".join(f"{one:x}" for one in _evenly(fingerprints, _MAX_WRITTEN_FINGERPRINTS)) or None

    def _read_the_first(self) -> None:
        if self._unread:
            self._take(self._unread())
        self._unread = None

    def _take(self, chunks: Iterable[Chunk]) -> list[bool]:
        repeated = [self._seen.repeats(values) for _, values in self._stretches(chunks)]
        self._seen.commit()
        self._seen.start_anew()
        return repeated

    def _stretches(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        length = self._seen.window_rows
        for t, values in chunks:
            for first in range(0, len(t), length):
                yield t[first : first + length], values[first : first + length]


def _evenly(items: list[int], most: int) -> list[int]:
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]

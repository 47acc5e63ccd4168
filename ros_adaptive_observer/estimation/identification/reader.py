"""Gives a replay the rows of its windows, corrected for delays and repeats.

NumPy corrects many rows as quickly as a few, so windows that follow one another are corrected together. Most
replays of a fit have the same corrections as the last, so the result is kept with the windows.
"""

import itertools
from functools import cached_property

import numpy as np

from ...model.model import Model
from ..data.corrections import Corrections, Corrector
from ..data.retiming import Delays, Retimer
from ..data.window_set import WindowSet
from ..data.windows import Window
from ..work import Work

VALUES_PER_BATCH = 24_000
"""Of the raw rows. Correcting so many takes about half a millisecond."""
MAX_KEPT_VALUES = 1_000_000
"""Of the corrected rows. A longer record is read and corrected again in each replay."""


class Reader:
    """Call `rows_of` for each window in turn.

    `delays` are those of a variant's kernel, if it has any. `starts_afresh` says for each window whether the
    filter does. `previous` is the window before the first.
    """

    def __init__(
        self,
        model: Model,
        windows: WindowSet,
        corrections: Corrections,
        delays: Delays | None,
        starts_afresh: list[bool],
        previous: Window | None,
    ) -> None:
        self._model = model
        self._windows = windows
        self._corrections = corrections
        self._delays = delays
        self._starts_afresh = starts_afresh
        self._previous = previous if previous and windows and windows[0].follows(previous) else None
        sizes = (corrections.skip, corrections.delays, *(delays or ()))
        self._key = (tuple(starts_afresh), self._previous, *(one.tobytes() for one in sizes))
        kept = windows.kept_reading(self._key)
        self._ready: dict[int, np.ndarray] = dict(enumerate(kept or ()))
        self._is_kept = kept is not None
        self._given: list[np.ndarray] = []

    def rows_of(self, number: int) -> Work[np.ndarray]:
        if number not in self._ready:
            yield from self._correct_from(number)
        rows = self._ready.pop(number)
        if not self._is_kept and self._windows.rows * rows.shape[1] <= MAX_KEPT_VALUES:
            self._given.append(rows)
            if len(self._given) == len(self._windows):
                self._windows.keep_reading(self._key, self._given)
        return rows

    @cached_property
    def _corrector(self) -> Corrector | Retimer:
        if self._delays is None:
            return Corrector(self._model, self._corrections)
        delays = self._delays._replace(inputs=self._delays.inputs + self._corrections.delays)
        return Retimer(self._model, self._corrections.skip, delays)

    def _correct_from(self, first: int) -> Work[None]:
        """Makes that window ready, and as many of those that follow it as fit in a batch."""
        windows = self._windows
        corrector = self._corrector
        rows = windows[first].rows[:]
        if self._starts_afresh[first] and rows[0, 0]:
            rows = rows.copy()
            rows[0, 0] = 0.0  # no step leads to the first row after a break
        if corrector.idle:
            self._ready[first] = rows
            return
        if first == 0 and self._previous:
            corrector(self._previous.rows[:])  # a delayed input reaches into the next window
        elif not windows.follows[first]:
            corrector.restart()
        batch_rows = max(1, VALUES_PER_BATCH // rows.shape[1])
        chain = [rows]
        ends = [len(rows)]
        for number in range(first + 1, len(windows)):
            if not windows.follows[number] or ends[-1] + windows.lengths[number] > batch_rows:
                break
            chain.append(windows[number].rows[:])
            ends.append(ends[-1] + len(chain[-1]))
        raw = np.concatenate(chain)
        batches = []
        for start in range(0, len(raw), batch_rows):
            batches.append(corrector(raw[start : start + batch_rows]))
            yield None
        corrected = batches[0] if len(batches) == 1 else np.concatenate(batches)
        for number, (start, end) in enumerate(itertools.pairwise([0, *ends]), first):
            self._ready[number] = corrected[start:end]

"""Tracks the first rows again whenever the filter's noise has been fitted anew.

The first estimates of θ and of the noise are poor. A state that moves slowly or not at all, such as a charge
or a heading, would carry their errors for ever, with an error bar that does not know of them.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..work import Work, rows_per_slice
from .tracker import Tracker

MAX_ROWS = 20_000
MAX_OPERATIONS = 2e8
"""The rows are given up once they are that many, or once tracking them again would cost this much."""


class _Batch(NamedTuple):
    rows: np.ndarray
    gap: float
    """The silence that counted as a gap when these rows were consumed."""


class Hindsight:
    """Holds every row that the tracker has consumed since it started, for as long as those are few."""

    def __init__(self, tracker: Tracker, may_jump: bool = True) -> None:
        """Unless the state `may_jump`, it holds none."""
        self._tracker = tracker
        self._most_rows = min(MAX_ROWS, MAX_OPERATIONS / tracker.operations) if may_jump else 0
        self.begin()

    def begin(self) -> None:
        """For when the tracker has been restarted."""
        self._first_carry = self._tracker.carry.copy()
        self._batches: list[_Batch] | None = []
        self._rows = 0

    def end(self) -> None:
        self._batches = None

    def add(self, rows: np.ndarray, gap: float) -> None:
        self._rows += len(rows)
        if self._rows > self._most_rows:
            self.end()
        if self._batches is not None:
            self._batches.append(_Batch(rows, gap))

    def track_again(self) -> Work[None]:
        """Leaves the tracker as if it had always had its present settings. It may go on meanwhile."""
        batches = self._batches
        if not batches:
            return
        again = self._tracker.copy(self._first_carry)
        most_rows = rows_per_slice(again.scan.path, again.operations)
        done = 0
        while done < len(batches):
            waiting = batches[done:]
            done = len(batches)
            for rows, gap in _sliced(waiting, most_rows):
                again.consume(rows, gap)
                yield None
                if batches is not self._batches:  # the tracker has restarted, or the rows are given up
                    return
        self._tracker.go_on_as(again)


def _sliced(batches: list[_Batch], most_rows: int) -> Iterator[_Batch]:
    """The same rows, in as few batches of that size as their gaps allow."""
    for gap, alike in itertools.groupby(batches, key=lambda batch: batch.gap):
        rows = np.concatenate([batch.rows for batch in alike])
        for first in range(0, len(rows), most_rows):
            yield _Batch(rows[first : first + most_rows], gap)

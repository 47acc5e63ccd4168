"""When the learner runs, and the rows that wait for it. Events fall due by data time, never by a clock."""

from collections import Counter
from dataclasses import replace

from ..model.model import Model
from .data.blocks import Block
from .standards import HISTORY

MAX_QUEUED_ROWS = 200_000
"""That may wait for the learner. It could never catch up with more."""


class Schedule:
    due: bool
    quiet: int
    """How many of the coming events are left out."""
    unbroken: bool
    """Whether the next row comes directly after the last one that was queued."""

    def __init__(self, model: Model, counts: Counter[str]) -> None:
        self._period, self._step, self._counts = model.event_period, 1 / model.sample_rate, counts
        self._tolerated = HISTORY * model.default_window
        self._paused = int(model.window / model.event_period) - 1
        self.clear()
        self.restart()

    def clear(self) -> None:
        """Drops the rows that wait."""
        self._blocks: list[Block] = []
        self._rows = self._overdue = self.quiet = 0
        self.due = self.unbroken = False

    def restart(self) -> None:
        """For when the state and the time start again."""
        self._origin: float | None = None
        self._events, self.unbroken, self._restarted = 0, False, True

    @property
    def started(self) -> bool:
        return self._origin is not None

    @property
    def behind(self) -> float:
        """The seconds of data that have come since an event fell due, where that is long; else 0."""
        seconds = self._overdue * self._step
        return seconds if seconds > self._tolerated else 0.0

    def next_event(self, first_stamp: float) -> float:
        """Events lie on a grid from the first sample, a little early so that rounding cannot move a row."""
        if self._origin is None:
            self._origin = first_stamp - self._step / 4
        return self._origin + (self._events + 1 + self.quiet) * self._period

    def fall_due(self, now: float, wanted: bool) -> None:
        """An event is not `wanted` while learning is paused."""
        assert self._origin is not None
        self._events = max(self._events + 1 + self.quiet, int((now - self._origin) / self._period))
        self.due, self.quiet = self.due or wanted, 0 if wanted else self._paused

    def has_room(self, rows: int, wanted: bool) -> bool:
        """Whether to queue that many rows. If not, they leave a break."""
        self._overdue += rows * self.due
        if self._rows > MAX_QUEUED_ROWS:
            self._counts["learning_skipped"] += rows
        room = wanted and self._rows <= MAX_QUEUED_ROWS
        self.unbroken &= room
        return room

    def queue(self, blocks: list[Block], unbroken: bool) -> None:
        if blocks and self._restarted:
            blocks[0], self._restarted = replace(blocks[0], restarted=True), False
        self._blocks += blocks
        self._rows, self.unbroken = self._rows + sum(len(block.t) for block in blocks), unbroken

    def take(self) -> list[Block]:
        blocks, self._blocks, self._rows, self._overdue, self.due = self._blocks, [], 0, 0, False
        return blocks

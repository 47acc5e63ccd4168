"""Says when the learner runs, and holds the rows that wait for it.

Each run of the learner is an event. Events fall due by data time, never by a clock.
"""

from collections import Counter
from dataclasses import replace

from ..model.model import Model
from .data.blocks import Block

MAX_QUEUED_ROWS = 200_000
"""The most rows that may wait for the learner. It could never catch up with more."""
MAX_OVERDUE_WINDOWS = 4
"""The learner is behind once more than this many default windows of data have come since an event was due."""
EVENT_LEAD_STEPS = 1 / 4
"""Events fall this much early, so that rounding of the stamps cannot move a row from one to the next."""


class Schedule:
    due: bool
    """Whether an event has fallen due, and has not been taken."""
    quiet: int
    """How many of the coming events are left out."""
    unbroken: bool
    """Whether the next row comes directly after the last one that was queued."""

    def __init__(self, model: Model, counts: Counter[str]) -> None:
        self._period = model.event_period
        self._step = 1 / model.sample_rate
        self._counts = counts
        self._tolerated_seconds = MAX_OVERDUE_WINDOWS * model.default_window
        self._quiet_while_paused = int(model.window / model.event_period) - 1
        self.clear()
        self.restart()

    def clear(self) -> None:
        """Drops the rows that wait."""
        self._empty_queue()
        self.quiet = 0
        self.unbroken = False

    def restart(self) -> None:
        """Starts a new grid of events, for when the state and the time start again."""
        self._origin: float | None = None
        self._events = 0
        self.start_a_new_run()

    def start_a_new_run(self) -> None:
        """Notes that the state of the rows to come owes nothing to the earlier ones."""
        self._restarted = True
        self.unbroken = False

    @property
    def started(self) -> bool:
        """Whether the grid of events has been laid."""
        return self._origin is not None

    @property
    def behind(self) -> float:
        """The seconds of data that have come since an event fell due, or 0 while those are few."""
        seconds = self._overdue_rows * self._step
        return seconds if seconds > self._tolerated_seconds else 0.0

    def next_event(self, first_stamp: float) -> float:
        """Returns the time of the next event. The first call lays their grid, from `first_stamp`."""
        if self._origin is None:
            self._origin = first_stamp - EVENT_LEAD_STEPS * self._step
        return self._origin + (self._events + 1 + self.quiet) * self._period

    def fall_due(self, now: float, wanted: bool) -> None:
        """Passes the next event, and any others up to `now`. It is not `wanted` while learning is paused."""
        assert self._origin is not None
        self._events = max(self._events + 1 + self.quiet, int((now - self._origin) / self._period))
        if wanted:
            self.due = True
            self.quiet = 0
        else:
            self.quiet = self._quiet_while_paused

    def has_room(self, rows: int, wanted: bool) -> bool:
        """Notes that so many rows have come, and tells whether to queue them. If not, they leave a break."""
        if self.due:
            self._overdue_rows += rows
        full = self._queued_rows > MAX_QUEUED_ROWS
        if full:
            self._counts["learning_skipped"] += rows
        if full or not wanted:
            self.unbroken = False
            return False
        return True

    def queue(self, blocks: list[Block], unbroken: bool) -> None:
        """Adds blocks for the next event. `unbroken` says whether the row to come will follow them."""
        if blocks and self._restarted:
            blocks[0] = replace(blocks[0], restarted=True)
            self._restarted = False
        self._blocks += blocks
        self._queued_rows += sum(len(block.t) for block in blocks)
        self.unbroken = unbroken

    def take(self) -> list[Block]:
        """Removes the blocks that wait, and returns them. The event is then no longer due."""
        blocks = self._blocks
        self._empty_queue()
        return blocks

    def _empty_queue(self) -> None:
        self._blocks: list[Block] = []
        self._queued_rows = 0
        self._overdue_rows = 0
        self.due = False

"""Runs the inspector beside a live learner, and keeps what that had learned before each inspection."""

from collections.abc import Callable
from typing import Generic, TypeVar

from ...model.model import Model
from ..work import Budget, Work
from .faults import Fault
from .inspector import Findings, Inspector

Learned = TypeVar("Learned")


class Inspections(Generic[Learned]):
    """An inspection may last over several events. Its budget is its own, and as large as the learner's."""

    def __init__(self, model: Model, operations_per_row: float) -> None:
        self.inspector = Inspector(model)
        self._budget = Budget(model.sample_rate, operations_per_row)
        self._rows_earned = 0
        self._job: Work[None] | None = None
        self._findings: Findings | None = None
        self._checkpoints: list[tuple[int, Learned]] = []
        """What had been learned from the rows before each of these."""

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start_from(self, learned: Learned) -> None:
        """For a new learner. No fault that is found later takes back what it knows now."""
        self._checkpoints = [(0, learned)]

    def forget_the_rows(self) -> None:
        self.inspector.clear()
        self._job = None

    def work(self, known: list[Fault], learned: Callable[[], Learned], final: bool) -> Work[Findings | None]:
        """Returns the findings of an inspection that ends now. If `final`, it looks at all rows so far."""
        inspector = self.inspector
        self._budget.earn(max(inspector.rows - self._rows_earned, 1))
        self._rows_earned = inspector.rows
        if self._job is None and (inspector.rows_until_due <= 0 or (final and inspector.has_new_rows)):
            self._checkpoints = self._checkpoints[self._latest_before(inspector.first_row) :]
            self._checkpoints.append((inspector.rows, learned()))
            self._job = self._inspection(known)
        job = self._job
        if job is None or not (yield from self._budget.spend(job, until_empty=not final)):
            return None
        was_given_up = job is not self._job
        self._job = None
        return None if was_given_up else self._findings

    def learned_before(self, row: int) -> Learned:
        """Returns the most that was learned without that row and the later ones, and forgets the rest."""
        self._checkpoints = self._checkpoints[: self._latest_before(row) + 1]
        return self._checkpoints[-1][1]

    def _latest_before(self, row: int) -> int:
        return max((k for k, (rows, _) in enumerate(self._checkpoints) if rows <= row), default=0)

    def _inspection(self, known: list[Fault]) -> Work[None]:
        self._findings = yield from self.inspector.inspect(known)

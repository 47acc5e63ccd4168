"""The interface between the estimator and its learners."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..data.seen import SeenRecord
from ..results import ParameterEstimate
from ..work import Work

Block = TypeVar("Block")
"""What a learner takes its data as."""


class Snapshot(NamedTuple):
    """What a learner has learned. It will not change these values afterwards."""

    state: Any
    """Each learner has a type of its own."""
    seen: SeenRecord | None
    strain_limit: float | None = None
    """What false alarms have taught the engine: see state/alarm.py."""


class Archive(Protocol):
    """Somewhere outside memory to keep every row, for the last fit to a recording."""

    def append(self, rows: np.ndarray) -> None: ...

    def read(self, first: int, count: int) -> np.ndarray: ...

    def clear(self) -> None: ...


class Learner(Protocol[Block]):
    learned: ParameterEstimate
    """Replaced, never changed in place."""

    def quiet_events(self) -> int:
        """How many of the coming events may be left out, because they would do nothing."""

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        """Takes the rows since the last event, and updates `learned`. `final`: the recording ends here."""

    def polish(self, others: Sequence[Any], is_one_of_several: bool) -> None:
        """After a recording: whatever more can be had from it, and from the learners of other recordings.

        A recording that `is_one_of_several` gets no terms of its own, so that the θ̂ of all compare.
        """

    def doubt(self) -> None:
        """The filter finds that the newest data contradicts θ̂. This may come in the middle of an event."""

    def snapshot(self) -> Snapshot: ...

    def restore(self, snapshot: Snapshot, rewired: bool = False) -> None:
        """Takes a snapshot into a new learner. Raises ValueError for one that does not fit.

        It is `rewired` where a signal's topic, scale, delay or the like has changed since.
        """

"""The interface between the estimator and its learners."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from ..results import ParameterEstimate
from ..work import Work

Arrays = dict[str, np.ndarray]
Block = TypeVar("Block")
"""What a learner takes its data as."""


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

    def polish(self, others: Sequence[Any]) -> None:
        """After a recording: whatever more can be had from it, and from the learners of other recordings."""

    def doubt(self) -> None:
        """The filter finds that the newest data contradicts θ̂. This may come in the middle of an event."""

    def snapshot(self) -> Arrays:
        """What has been learned, as float arrays that the learner will not change afterwards."""

    def restore(self, arrays: Mapping[str, np.ndarray], rewired: bool = False) -> None:
        """Takes a snapshot into a new learner. Raises KeyError or ValueError for one that does not fit.

        It is `rewired` where a signal's topic, scale, delay or the like has changed since.
        """

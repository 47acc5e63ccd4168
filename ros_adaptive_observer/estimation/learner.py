"""The interface between the estimator and its two learners."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from .results import Belief

T = TypeVar("T")
Work = Generator[None, None, T]
"""A computation that pauses every fraction of a millisecond, so that a node can step in between."""
Arrays = dict[str, np.ndarray]


def complete(work: Work[T]) -> T:
    """Runs `work` to its end."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


@dataclass(frozen=True, eq=False)
class Block:
    """An unbroken run of rows that the tracker has stepped through, and that may be learned from."""

    follows: bool
    """Whether the first row comes directly after the last row of the previous block."""
    t: np.ndarray
    dt: np.ndarray
    inputs_before: np.ndarray
    """u at the start of the step that leads to each row."""
    inputs: np.ndarray
    outputs: np.ndarray
    """NaN where an output has no sample."""
    state: np.ndarray
    """The filter's x̂."""
    observer: np.ndarray
    """The observer's x̂."""
    integrals: np.ndarray
    """For the integral learner: [I_Y | I_fgu] in the user's units, n by p + 1, flattened row by row."""


class Archive(Protocol):
    """Somewhere outside memory to keep every window, for the last pass over a recording."""

    def append(self, record: Arrays) -> None: ...

    def clear(self) -> None: ...

    def __iter__(self) -> Iterator[Arrays]: ...


class Learner(Protocol):
    """Built as `Learner(model, noise, counts, archive)`; see `estimator.py`."""

    belief: Belief
    """Replaced, never changed in place. A `process_noise` of 0 leaves q to the tracker."""

    def quiet_events(self) -> int:
        """How many of the coming events may be left out, because they would do nothing."""

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        """Takes the rows since the last event, and updates `belief`. `final`: the recording ends here."""

    def polish(self) -> None:
        """After a recording: whatever more can be had from it, at any cost."""

    def snapshot(self) -> Arrays:
        """What has been learned, as float arrays that the learner will not change afterwards."""

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Takes a snapshot into a new learner. Raises KeyError or ValueError for one that does not fit."""

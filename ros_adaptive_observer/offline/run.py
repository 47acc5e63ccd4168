"""One recording, and what it gave by itself."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ..estimation.results import ParameterEstimate
from ..logs.recording import Recording
from ..problems import Problem


class Extent(NamedTuple):
    first: float
    last: float
    """The times of the first and the last estimate."""
    seconds: float
    """That were covered. It differs from their distance where time jumps back."""


@dataclass(frozen=True)
class Run:
    name: str
    recording: Recording
    extent: Extent
    samples: int
    counts: Counter[str]
    learned: ParameterEstimate
    problems: list[Problem]
    contacts: list[list[float]]
    """A robot's: the start and the end of each."""

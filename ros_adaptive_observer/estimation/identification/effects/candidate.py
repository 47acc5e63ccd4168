"""What every possible effect provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ....model.model import Model
from .edits import unused_name

Changes = dict[str, object]
"""Values for a model file, by dotted path."""
WRITTEN_RANGE_RATIO = 3.0
"""A written parameter's range goes from 0 to this many times its value."""


class Motion(NamedTuple):
    """How the plant moved in the data, so that a candidate can tell what sizes are plausible."""

    values: dict[str, np.ndarray]
    """Of each state, input and definition, at rows that are spread over the data."""
    outputs: dict[str, np.ndarray]
    """Each output's equation at those rows."""
    term_sizes: dict[str, float]
    """For each state, how much the terms of its equation vary, taken together."""
    roughest: list[str]
    """The few outputs that the model explains worst. Only they get a sensor, which costs a state."""
    seconds: float


class Size(NamedTuple):
    """An unknown of a candidate."""

    low: float
    high: float
    starts: tuple[float, ...] = ()
    """The first guesses to choose from. By default the fit starts where the effect is absent."""


class Curve(NamedTuple):
    """An effect as a function of one state or input."""

    variable: str
    expression: str
    adds_to: str
    """The state to whose equation it is added, or the input in whose place it acts."""
    label: str


@dataclass(frozen=True)
class Candidate(ABC):
    """A possible effect at one place of a model. A subclass in kinds/ is found by itself."""

    signal: str
    """An input, an output, or the state whose equation it changes."""
    variable: str = ""
    """The state that a term is a function of."""

    kind: ClassVar[str]
    """As in `Effect.kind`."""
    complexity: ClassVar[int]
    """Of two candidates that predict equally well, the one with less is kept. A delay has 1, and x³ has 8."""
    absent: ClassVar[tuple[float, ...]] = (0.0,)
    """The sizes at which it changes nothing. An effect that shows without a fit has none."""
    is_sought_live: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def places(cls, model: Model) -> Iterator["Candidate"]:
        """Yields the candidates of this class that the model has a place for."""

    @abstractmethod
    def sentence(self, values: Sequence[float]) -> str:
        """What was found, in physical words."""

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        """The unknowns to fit. There are none where this motion could not show the effect."""
        return []

    def second_start(self, sizes: list[Size]) -> list[float] | None:
        """Another first guess, where the fit may have a second minimum."""
        return None

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        """The effect as changes to the model file, given an expression for each size.

        The keys are those of an equation, or a `delay`, a `lag` or a `backlash`.
        """
        return {}

    @property
    def form(self) -> str:
        """Tells it from the other candidates of its kind for the same signal."""
        return ""

    def curve(self, model: Model, sizes: Sequence[str]) -> Curve | None:
        return None

    def parameter_names(self) -> list[str]:
        """What a written model calls the sizes."""
        return [f"{self.signal}_{self.kind}"]

    def parameter_ranges(self, model: Model, values: Sequence[float]) -> list[tuple[float, float]]:
        """The ranges that a written model gives the sizes."""
        ends = [float(f"{WRITTEN_RANGE_RATIO * value:.2g}") for value in values]
        return [(min(end, 0.0), max(end, 0.0)) for end in ends]

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        """The changes that add it to a model file. By default each size becomes a parameter."""
        names = [unused_name(model, name) for name in self.parameter_names()]
        changes: Changes = {}
        for name, value, span in zip(names, values, self.parameter_ranges(model, values), strict=True):
            changes |= model.changes_to_add_a_parameter(name, span, value)
        return changes | self.changes(model, names)

"""A constant that a state's equation lacks, such as a load, gravity or a bias."""

import itertools
from collections.abc import Iterator, Sequence

from .....model.model import Model
from ....results import CONSTANT
from ..candidate import Candidate, Changes, Motion, Size
from ..edits import with_term


class Constant(Candidate):
    kind = CONSTANT
    complexity = 4
    is_sought_live = True

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, itertools.compress(model.states, ~model.plant.kinematic))

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        """It may be as large as the state's typical rate over the ranges."""
        index = list(model.states).index(self.signal)
        largest = float((model.plant.crossing_rate()[index] or 1) * model.plant.states.half[index])
        return [Size(-largest, largest)]

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return with_term(model, self.signal, f"+ {sizes[0]}")

    def sentence(self, values: Sequence[float]) -> str:
        term = f"a constant term of {values[0]:.3g}"
        return f"The equation of {self.signal} lacks {term}, such as a load or a bias."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        return {**with_term(model, self.signal, f"{'-' if values[0] < 0 else '+'} {abs(values[0])!r}")}

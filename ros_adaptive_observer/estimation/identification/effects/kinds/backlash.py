"""Play between what an output's equation gives and its sensor, as in a gearbox."""

from collections.abc import Iterator, Sequence

from .....model.model import Model
from ..candidate import Candidate, Changes, Motion, Size
from ..edits import corrected

FIRST_GUESS_DEVIATIONS = 0.03
"""Of the output."""


class Backlash(Candidate):
    kind = "backlash"
    complexity = 7

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return (cls(name) for name, output in model.outputs.items() if not output.backlash)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        if self.signal not in motion.roughest:
            return []
        deviation = float(motion.outputs[self.signal].std())
        return [Size(0.0, deviation, (FIRST_GUESS_DEVIATIONS * deviation,))]

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return {f"outputs.{self.signal}.backlash": sizes[0]}

    def sentence(self, values: Sequence[float]) -> str:
        return f"The sensor of {self.signal} has backlash: it misses {values[0]:.3g} after each reversal."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        return {f"outputs.{self.signal}.backlash": values[0]}


class WrongBacklash(Candidate):
    """Its size is what the declared backlash lacks."""

    kind = "backlash"
    complexity = 4
    form = "declared"

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return (cls(name) for name, output in model.outputs.items() if output.backlash)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        return [Size(-(model.outputs[self.signal].backlash or 0.0), float(motion.outputs[self.signal].std()))]

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return {f"outputs.{self.signal}.backlash": f"({model.outputs[self.signal].backlash!r} + {sizes[0]})"}

    def sentence(self, values: Sequence[float]) -> str:
        side = "less" if values[0] < 0 else "more"
        return f"The sensor of {self.signal} has {abs(values[0]):.3g} {side} backlash than the model says."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        return {f"outputs.{self.signal}.backlash": corrected(model.outputs[self.signal].backlash, values[0])}

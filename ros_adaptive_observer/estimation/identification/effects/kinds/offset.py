"""A sensor whose zero is off."""

from collections.abc import Iterator, Sequence

from .....model.model import Model
from ..candidate import Candidate, Changes, Motion, Size


class Offset(Candidate):
    kind = "offset"
    complexity = 5
    is_sought_live = True

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.outputs)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        half_range = float(model.plant.output_half[list(model.outputs).index(self.signal)])
        return [Size(-half_range, half_range)]

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return {f"outputs.{self.signal}.equation": f"{model.outputs[self.signal].equation} + {sizes[0]}"}

    def sentence(self, values: Sequence[float]) -> str:
        side = "low" if values[0] < 0 else "high"
        return f"The sensor of {self.signal} has an offset: it reads {abs(values[0]):.3g} too {side}."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        offset = model.outputs[self.signal].offset - values[0]
        return {f"outputs.{self.signal}.offset": float(f"{offset:.9g}")}

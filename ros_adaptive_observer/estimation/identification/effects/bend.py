"""What the candidates share that bend an input before it acts."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

from ....model.model import Model
from .candidate import Candidate, Curve
from .edits import with_input_replaced


class Bend(Candidate):
    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.inputs)

    @abstractmethod
    def acting(self, model: Model, sizes: Sequence[str]) -> str:
        """What acts on the plant, as an expression of the input that is safe to multiply."""

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return with_input_replaced(model, self.signal, self.acting(model, sizes))

    def curve(self, model: Model, sizes: Sequence[str]) -> Curve:
        return Curve(self.signal, self.acting(model, sizes), self.signal, f"{self.signal}, as it acts")

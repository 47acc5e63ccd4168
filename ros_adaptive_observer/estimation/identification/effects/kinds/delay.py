"""A signal whose stamps are off: an input that acts later or earlier than they say, or a late output."""

from collections.abc import Iterator, Sequence

from .....model.model import Model
from ....results import DELAY
from ..candidate import Candidate, Changes, Motion, Size
from ..edits import path_of

MAX_DELAY_WINDOWS = 1.0
"""Of a default window, which is at least 50 samples."""
FIRST_GUESS_SHARES = (0.0, 1 / 8, 1 / 4, 1 / 2, 3 / 4, -1 / 8, -1 / 4)
"""Of the longest delay. One that is long beside the plant's motion cannot be reached from 0."""


class SharedDelay(Candidate):
    """Of all the inputs, as when they come in one message. It is reported as each input's own."""

    kind = DELAY
    complexity = 1
    is_sought_live = True

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        if len(model.inputs) > 1:
            yield cls("")

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        longest = MAX_DELAY_WINDOWS * model.default_window
        is_one_of_several = self.signal and len(model.inputs) > 1
        shares = () if is_one_of_several else FIRST_GUESS_SHARES
        return [Size(-longest, longest, tuple(share * longest for share in shares))]

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return {f"inputs.{name}.delay": sizes[0] for name in model.inputs}

    def sentence(self, values: Sequence[float]) -> str:
        return f"The inputs act {values[0]:.3g} s later than their stamps say."


class InputDelay(SharedDelay):
    complexity = 2

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.inputs)

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return {f"{path_of(model, self.signal)}.delay": sizes[0]}

    def sentence(self, values: Sequence[float]) -> str:
        if values[0] < 0:
            return f"{self.signal} acts {-values[0]:.3g} s before its stamps, as when two clocks differ."
        return f"{self.signal} acts {values[0]:.3g} s later than its stamps say."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        seconds = model.signals[self.signal].delay + values[0]
        return {f"{path_of(model, self.signal)}.delay": float(f"{seconds:.6g}")}


class OutputDelay(InputDelay):
    """With one output, the inputs' delay says the same."""

    complexity = 3

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.outputs if len(model.outputs) > 1 else ())

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        longest = MAX_DELAY_WINDOWS * model.default_window
        shares = FIRST_GUESS_SHARES if self.signal == motion.roughest[0] else ()
        return [Size(0.0, longest, tuple(share * longest for share in shares if share >= 0))]

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} was measured {values[0]:.3g} s before its stamps."

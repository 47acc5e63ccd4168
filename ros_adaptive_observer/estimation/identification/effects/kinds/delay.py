"""A signal whose stamps are off: an input that acts later or earlier than they say, or a late output."""

import math
from collections.abc import Iterator, Sequence

from .....model.model import Model
from ....results import DELAY
from ..candidate import Candidate, Changes, Motion, Size
from ..edits import path_of

MAX_DELAY_SHARE = 0.1
"""Of the data's length, but at least one default window."""
MAX_DELAY_WINDOWS = 10.0
EARLY_GUESSES = 5
"""The shortest guesses are also tried as negative delays."""


def _guesses(model: Model, longest: float) -> list[float]:
    """A delay that is long beside the plant's motion cannot be reached from 0, so there are guesses up to it.

    Each is twice the last, and falls between two rows. On a row, a command that steps from one limit to the
    other would give the fit no slope.
    """
    doublings = range(math.floor(math.log2(longest * model.sample_rate)) + 1)
    return [(2**count - 0.5) / model.sample_rate for count in doublings]


def _longest(model: Model, motion: Motion) -> float:
    window = model.default_window
    return min(max(MAX_DELAY_SHARE * motion.seconds, window), MAX_DELAY_WINDOWS * window)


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
        longest = _longest(model, motion)
        is_one_of_several = self.signal and len(model.inputs) > 1
        late = [] if is_one_of_several else _guesses(model, longest)
        early = [-guess for guess in late[:EARLY_GUESSES]]
        return [Size(-longest, longest, (0.0, *sorted(late + early, key=abs)))]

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
        names = [name for name, output in model.outputs.items() if output.delay <= 0]
        return map(cls, names if len(model.outputs) > 1 else ())

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        longest = _longest(model, motion)
        late = _guesses(model, longest) if self.signal == motion.roughest[0] else []
        return [Size(0.0, longest, (0.0, *late))]

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} was measured {values[0]:.3g} s before its stamps."


class DeclaredOutputDelay(OutputDelay):
    """Another delay than an output declares. That is likelier than inputs which act before their stamps."""

    complexity = 0

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        names = [name for name, output in model.outputs.items() if output.delay > 0]
        return map(cls, names if len(model.outputs) > 1 else ())

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        [longer] = super().sizes(model, motion)
        declared = model.outputs[self.signal].delay
        return [Size(-declared, longer.high, (*longer.starts, -declared / 2))]

    def sentence(self, values: Sequence[float]) -> str:
        way = "longer" if values[0] > 0 else "shorter"
        return f"The delay of {self.signal} is {abs(values[0]):.3g} s {way} than the model says."

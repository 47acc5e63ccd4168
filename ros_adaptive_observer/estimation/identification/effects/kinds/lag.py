"""An output that passes a first-order filter in its sensor."""

from collections.abc import Iterator, Sequence

from .....model.model import Model
from ....results import LAG
from ..candidate import Candidate, Changes, Motion, Size
from ..edits import corrected

MAX_LAG_WINDOWS = 1.0
"""Of a default window, which is at least 50 samples."""
MIN_LAG_STEPS = 1.0
"""A shorter lag acts just as a delay does."""
FIRST_GUESS_STEPS = 2.0
SECOND_GUESS_SHARE = 1 / 8
"""Of the longest lag."""


class Lag(Candidate):
    kind = LAG
    complexity = 4
    is_sought_live = True

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return (cls(name) for name, output in model.outputs.items() if not output.lag)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        if self.signal not in motion.roughest:
            return []
        step = 1 / model.sample_rate
        return [
            Size(MIN_LAG_STEPS * step, MAX_LAG_WINDOWS * model.default_window, (FIRST_GUESS_STEPS * step,))
        ]

    def second_start(self, sizes: list[Size]) -> list[float]:
        """A sensor's lag can trade places with one of the plant's, so it is also tried from above."""
        return [SECOND_GUESS_SHARE * sizes[0].high]

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return {f"outputs.{self.signal}.lag": sizes[0]}

    def sentence(self, values: Sequence[float]) -> str:
        return f"The sensor of {self.signal} lags, with a time constant of {values[0]:.3g} s."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        return {f"outputs.{self.signal}.lag": values[0]}


class WrongLag(Candidate):
    """Its size is what the declared lag lacks."""

    kind = LAG
    complexity = 4
    form = "declared"
    is_sought_live = True

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return (cls(name) for name, output in model.outputs.items() if output.lag)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        declared = model.outputs[self.signal].lag or 0.0
        return [Size(-declared, max(declared, MAX_LAG_WINDOWS * model.default_window))]

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return {f"outputs.{self.signal}.lag": f"({model.outputs[self.signal].lag!r} + {sizes[0]})"}

    def sentence(self, values: Sequence[float]) -> str:
        side = "less" if values[0] < 0 else "more"
        return f"The sensor of {self.signal} lags by {abs(values[0]):.3g} s {side} than the model says."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        return {f"outputs.{self.signal}.lag": corrected(model.outputs[self.signal].lag, values[0])}

"""One of the model's own definitions that levels off, as a tyre's force or a magnet's flux does.

It stays tame beyond the data, so it is preferred to a power that predicts as well.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .....model.model import Model
from ..candidate import Candidate, Motion, Size
from ..edits import with_definition_wrapped
from .saturation import NO_LIMIT

LIMIT_SHARES = (0.2, 10.0, 1.5)
"""Of the definition's greatest magnitude: the least limit, the greatest, and a first guess."""
WRITTEN_RATIO = 3.0
"""A written model lets the limit differ by this factor either way."""


class SoftLimit(Candidate):
    kind = "saturation"
    complexity = 5
    form = "soft"
    absent = (NO_LIMIT,)

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.definitions)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        values = motion.values[self.signal]
        least, most, first_guess = (share * float(np.abs(values).max()) for share in LIMIT_SHARES)
        return [Size(least, most, (first_guess,))] if np.ptp(values) > 0 else []

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return with_definition_wrapped(model, self.signal, f"{sizes[0]}*tanh((", f")/{sizes[0]})")

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} saturates: it levels off towards ±{values[0]:.3g}."

    def parameter_names(self) -> list[str]:
        return [f"{self.signal}_limit"]

    def parameter_ranges(self, model: Model, values: Sequence[float]) -> list[tuple[float, float]]:
        return [(float(f"{values[0] / WRITTEN_RATIO:.2g}"), float(f"{values[0] * WRITTEN_RATIO:.2g}"))]

"""An input that acts only up to a limit: on both sides alike, on one side, or with a limit for each."""

from collections.abc import Sequence

import numpy as np

from .....model.model import Model
from ..bend import Bend
from ..candidate import Motion, Size
from ..edits import is_taken

NO_LIMIT = 1e30
FIRST_GUESS_SHARE = 0.8
"""Of the way from the input's centre to its extreme. A limit that is never reached has no slope to follow."""
LEAST_SHARE = 0.05
"""Of that way."""


def _limit(centre: float, extreme: float) -> Size:
    tightest = centre + LEAST_SHARE * (extreme - centre)
    start = centre + FIRST_GUESS_SHARE * (extreme - centre)
    return Size(min(tightest, extreme), max(tightest, extreme), (start,))


def _lower_and_upper(u: np.ndarray) -> list[Size]:
    middle = float(u.min() + u.max()) / 2
    return [_limit(middle, float(u.min())), _limit(middle, float(u.max()))]


def _clipped(model: Model, u: str, low: str, high: str) -> str:
    return f"min(max({u}, {low}), {high})" if is_taken(model, "clip") else f"clip({u}, {low}, {high})"


class SymmetricLimit(Bend):
    kind = "saturation"
    complexity = 6
    absent = (NO_LIMIT,)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        u = motion.values[self.signal]
        return [_limit(0.0, float(np.abs(u).max()))] if u.min() < 0 < u.max() else []

    def acting(self, model: Model, sizes: Sequence[str]) -> str:
        return _clipped(model, self.signal, f"-{sizes[0]}", sizes[0])

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} saturates: it acts only within ±{values[0]:.3g}."

    def parameter_names(self) -> list[str]:
        return [f"{self.signal}_limit"]


class _Limits(Bend):
    kind = "saturation"

    def parameter_ranges(self, model: Model, values: Sequence[float]) -> list[tuple[float, float]]:
        low, high = model.inputs[self.signal].range
        return [(min(low, value), max(high, value)) for value in values]


class UpperLimit(_Limits):
    complexity = 7
    form = "upper"
    absent = (NO_LIMIT,)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        return _lower_and_upper(motion.values[self.signal])[1:]

    def acting(self, model: Model, sizes: Sequence[str]) -> str:
        return f"min({self.signal}, {sizes[0]})"

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} saturates: it acts only up to {values[0]:.3g}."

    def parameter_names(self) -> list[str]:
        return [f"{self.signal}_max"]


class LowerLimit(_Limits):
    complexity = 7
    form = "lower"
    absent = (-NO_LIMIT,)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        return _lower_and_upper(motion.values[self.signal])[:1]

    def acting(self, model: Model, sizes: Sequence[str]) -> str:
        return f"max({self.signal}, {sizes[0]})"

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} saturates: it acts only down to {values[0]:.3g}."

    def parameter_names(self) -> list[str]:
        return [f"{self.signal}_min"]


class BothLimits(_Limits):
    complexity = 8
    form = "both"
    absent = (-NO_LIMIT, NO_LIMIT)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        return _lower_and_upper(motion.values[self.signal])

    def acting(self, model: Model, sizes: Sequence[str]) -> str:
        return _clipped(model, self.signal, *sizes)

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} saturates: it acts only from {values[0]:.3g} to {values[1]:.3g}."

    def parameter_names(self) -> list[str]:
        return [f"{self.signal}_min", f"{self.signal}_max"]

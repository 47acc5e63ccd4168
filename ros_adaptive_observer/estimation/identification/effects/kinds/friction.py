"""Friction and drag: terms in a state's own equation that oppose it, and so can only take energy away."""

from collections.abc import Iterator, Sequence

import numpy as np

from .....model.model import Model
from ..candidate import Candidate, Motion, Size
from ..term import Term, may_be_a_speed

STRIBECK_SPEED_SHARES = (0.01, 0.5, 0.1)
"""Of the greatest speed: the least, the most and a first guess of the one at which the friction fades."""
STRIBECK_WRITTEN_RATIO = 3.0
"""A written model lets that speed differ by this factor either way."""


class _Friction(Term):
    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return (one for one in super().places(model) if one.variable == one.signal)

    @property
    def form(self) -> str:
        return f"-{super().form}"

    def suits(self, model: Model, x: np.ndarray) -> bool:
        return may_be_a_speed(model, self.signal, x)

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        return [Size(0.0, size.high) for size in super().sizes(model, motion)]

    def term(self, sizes: Sequence[str]) -> str:
        return f"- {sizes[0]}*{self.shape.format(x=self.signal)}"


class Viscous(_Friction):
    complexity = 5
    shape = "{x}"
    name = "damping"
    meaning = "viscous friction"


class Coulomb(_Friction):
    """On a motion in one direction it ties with a constant, and is the likelier of the two."""

    complexity = 3
    shape = "sign({x})"
    name = "friction"
    meaning = "dry friction"


class Drag(_Friction):
    complexity = 6
    shape = "{x}*abs({x})"
    name = "drag"
    meaning = "a drag that grows with the square of {x}"


class CubicDrag(_Friction):
    complexity = 8
    shape = "{x}**3"
    name = "cubic_drag"
    meaning = "a drag that grows with the cube of {x}"


class Stribeck(Coulomb):
    complexity = 9
    absent = (0.0, 1.0)
    name = "stiction"
    meaning = "Stribeck friction, which is greatest near a standstill"

    @property
    def form(self) -> str:
        return f"-stribeck({self.signal})"

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        fastest = float(np.abs(motion.values[self.signal]).max())
        least, most, first_guess = (share * fastest for share in STRIBECK_SPEED_SHARES)
        speed = Size(least, most, (first_guess,))
        return [*sizes, speed] if (sizes := super().sizes(model, motion)) else []

    def term(self, sizes: Sequence[str]) -> str:
        return f"- {sizes[0]}*sign({self.signal})*exp(-({self.signal}/{sizes[1]})**2)"

    def parameter_names(self) -> list[str]:
        return [*super().parameter_names(), f"{self.signal}_stribeck_speed"]

    def parameter_ranges(self, model: Model, values: Sequence[float]) -> list[tuple[float, float]]:
        slowest = float(f"{values[1] / STRIBECK_WRITTEN_RATIO:.2g}")
        fastest = float(f"{values[1] * STRIBECK_WRITTEN_RATIO:.2g}")
        return [*super().parameter_ranges(model, values[:1]), (slowest, fastest)]

"""What the candidates share that add a function of one state to an equation."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from ....model.expressions import evaluated
from ....model.model import Model
from ....model.plant import dependencies
from ...results import TERM
from .candidate import Candidate, Curve, Motion, Size
from .edits import with_term

MIN_REVERSAL_SHARE = 0.1
"""A state reverses where it gets this share as far to one side of 0 as to the other."""
MIN_SYMMETRY = 0.5
"""A range lies about 0 where its nearer end is this share as far from 0 as the other."""
MAX_TERM_RATIO = 5.0
"""A term may vary by this many times as much as the terms that its equation has."""


class Term(Candidate):
    """The equation of `signal` lacks a coefficient times a `shape` of the state `variable`."""

    kind = TERM
    shape: ClassVar[str]
    """An expression in which {x} stands for that state."""
    name: ClassVar[str]
    """The end of the written parameter's name."""
    meaning: ClassVar[str]
    """In physical words, as in "a cubic term in {x}"."""

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        """Each equation that is not kinematic, with its states. A speed's has itself and its position."""
        plant = model.plant
        uses = dependencies(plant.f, plant.x)
        positions = (uses & plant.kinematic[:, None]).T
        related = uses | positions | np.diag(positions.any(axis=1))
        names = list(model.states)
        for equation, state in np.argwhere(related & ~plant.kinematic[:, None]).tolist():
            yield cls(names[equation], names[state])

    @property
    def form(self) -> str:
        return self.shape.format(x=self.variable)

    def suits(self, model: Model, x: np.ndarray) -> bool:
        """Whether it is worth trying where the state takes the values `x`."""
        return True

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        x = motion.values[self.variable]
        shape = evaluated(self.shape.format(x="x"), "x", x)
        spread = float(shape.std() or np.abs(shape).max())  # friction in one direction does not vary
        if not (spread > 0 and self.suits(model, x)):
            return []
        largest = MAX_TERM_RATIO * motion.term_sizes[self.signal] / spread
        return [Size(-largest, largest)]

    def term(self, sizes: Sequence[str]) -> str:
        """It begins with its sign."""
        return f"+ {sizes[0]}*{self.form}"

    def changes(self, model: Model, sizes: Sequence[str]) -> dict[str, str]:
        return with_term(model, self.signal, self.term(sizes))

    def curve(self, model: Model, sizes: Sequence[str]) -> Curve:
        label = f"{self.name.replace('_', ' ')} term in the equation of {self.signal}"
        return Curve(self.variable, self.term(sizes), self.signal, label)

    def sentence(self, values: Sequence[float]) -> str:
        sign, rest = self.term([f"{value:.3g}" for value in values]).split(" ", 1)
        term = rest if sign == "+" else f"-{rest}"
        return f"The equation of {self.signal} lacks {self.meaning.format(x=self.variable)}: {term}."

    def parameter_names(self) -> list[str]:
        states = self.signal if self.variable == self.signal else f"{self.signal}_{self.variable}"
        return [f"{states}_{self.name}"]


def reverses(x: np.ndarray) -> bool:
    """Whether a state spends a fair part of a motion on each side of 0."""
    return bool(min(x.max(), -x.min()) > MIN_REVERSAL_SHARE * np.abs(x).max())


def may_be_a_speed(model: Model, state: str, x: np.ndarray) -> bool:
    """Whether it is the derivative of another state, or its values `x` reverse, or its range lies about 0."""
    plant = model.plant
    in_kinematic_equations = dependencies(plant.f, plant.x)[plant.kinematic].any(axis=0)
    low, high = model.states[state].range
    lies_about_zero = min(-low, high) >= MIN_SYMMETRY * max(-low, high)
    return bool(in_kinematic_equations[list(model.states).index(state)]) or reverses(x) or lies_about_zero

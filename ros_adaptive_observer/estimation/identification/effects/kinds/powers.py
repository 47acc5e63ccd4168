"""An equation that depends on a state in another way than the model says: by a power of it, or its sine."""

import math
from collections.abc import Iterator

import numpy as np

from .....model.model import Model
from .....model.plant import dependencies
from ..candidate import Candidate
from ..term import Term, may_be_a_speed, reverses

MIN_SINE_RADIANS = 0.2
"""Over a smaller motion the sine is all but a cube, and nothing says that the state is an angle."""
MAX_SINE_RADIANS = 2 * math.pi


class _Power(Term):
    def suits(self, model: Model, x: np.ndarray) -> bool:
        """What a speed adds to its own equation is friction, which has a sign (friction.py)."""
        return not (self.variable == self.signal and may_be_a_speed(model, self.signal, x))


class Linear(_Power):
    complexity = 5
    shape = "{x}"
    name = "linear"
    meaning = "a term that is proportional to {x}, such as a spring or a leak"


class Sine(_Power):
    complexity = 6
    shape = "(sin({x}) - {x})"
    name = "sine"
    meaning = "the curve of sin({x}), as gravity has on a pendulum"

    def suits(self, model: Model, x: np.ndarray) -> bool:
        may_be_an_angle = MIN_SINE_RADIANS < np.abs(x).max() < MAX_SINE_RADIANS and reverses(x)
        return may_be_an_angle and super().suits(model, x)


class Unbalance(_Power):
    complexity = 6
    shape = "sin({x})"
    name = "unbalance"
    meaning = "a term in sin({x}), as gravity gives an arm or an unbalanced wheel"

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        """Only where the equation lacks the angle. Elsewhere `Sine` leaves the slope at 0 as it is."""
        names = list(model.states)
        uses = dependencies(model.plant.f, model.plant.x)
        places = super().places(model)
        return (one for one in places if not uses[names.index(one.signal), names.index(one.variable)])

    def suits(self, model: Model, x: np.ndarray) -> bool:
        return np.ptp(x) > MIN_SINE_RADIANS and super().suits(model, x)


class Square(_Power):
    complexity = 7
    shape = "{x}**2"
    name = "square"
    meaning = "a term in the square of {x}"


class SignedSquare(_Power):
    complexity = 7
    shape = "{x}*abs({x})"
    name = "signed_square"
    meaning = "a term in the square of {x} that keeps its sign"

    def suits(self, model: Model, x: np.ndarray) -> bool:
        return reverses(x) and super().suits(model, x)


class Cube(_Power):
    complexity = 8
    shape = "{x}**3"
    name = "cube"
    meaning = "a term in the cube of {x}, such as a spring that stiffens or softens"

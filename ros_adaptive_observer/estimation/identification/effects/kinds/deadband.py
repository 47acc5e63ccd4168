"""An input that does nothing while it is small, as a valve's overlap or a driver's dead time makes it."""

from collections.abc import Sequence

import numpy as np

from .....model.model import Model
from ..bend import Bend
from ..candidate import Motion, Size
from ..edits import is_taken

FIRST_GUESS_SHARE = 0.05
"""Of the input's greatest magnitude."""
WIDEST_SHARE = 0.8
"""Of the same."""


class Deadband(Bend):
    kind = "deadband"
    complexity = 6

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        u = motion.values[self.signal]
        greatest = float(np.abs(u).max())
        if u.min() > FIRST_GUESS_SHARE * greatest or u.max() < -FIRST_GUESS_SHARE * greatest:
            return []  # on an input that stays away from 0, it acts as a constant
        return [Size(0.0, WIDEST_SHARE * greatest, (FIRST_GUESS_SHARE * greatest,))]

    def acting(self, model: Model, sizes: Sequence[str]) -> str:
        u, width = self.signal, sizes[0]
        if is_taken(model, "deadband"):
            return f"(max({u} - {width}, 0) + min({u} + {width}, 0))"
        return f"deadband({u}, {width})"

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} has a dead band: it does nothing within ±{values[0]:.3g}."

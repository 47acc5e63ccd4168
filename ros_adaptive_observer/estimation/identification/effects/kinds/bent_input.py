"""An input whose effect grows faster or slower than it does, as a propeller's thrust or a pump's flow."""

from collections.abc import Sequence

import numpy as np

from .....model.model import Model
from ....results import TERM
from ..bend import Bend
from ..candidate import Motion, Size

MAX_GAIN_RISE = 10.0
"""At the input's extreme, the square is at most this many times the input."""
MAX_GAIN_FALL = 0.5
"""With more, a larger input would do less than a smaller one."""


class BentInput(Bend):
    kind = TERM
    complexity = 8

    @property
    def form(self) -> str:
        return f"{self.signal}*abs({self.signal})"

    def sizes(self, model: Model, motion: Motion) -> list[Size]:
        greatest = float(np.abs(motion.values[self.signal]).max())
        return [Size(-MAX_GAIN_FALL / greatest, MAX_GAIN_RISE / greatest)] if greatest else []

    def acting(self, model: Model, sizes: Sequence[str]) -> str:
        return f"({self.signal} + {sizes[0]}*{self.form})"

    def sentence(self, values: Sequence[float]) -> str:
        trend = "falls" if values[0] < 0 else "rises"
        acting = f"{self.signal} {'-' if values[0] < 0 else '+'} {abs(values[0]):.3g}*{self.form}"
        return f"The gain of {self.signal} {trend} with its size: it acts as {acting}."

    def parameter_names(self) -> list[str]:
        return [f"{self.signal}_bend"]

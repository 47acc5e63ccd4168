"""How well a model explains a recording."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

Chunks = Iterable[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Validation:
    scores: dict[str, dict[str, float | None]]
    """Per output: `rmse` and `mae` of the free run (None where it blows up), and `prediction_rmse`."""
    t: np.ndarray
    measured: np.ndarray
    simulated: np.ndarray
    """This and `measured` have a column for each output that has a score."""
    span: float = math.inf
    """The seconds after which the run starts again from the filter's state."""

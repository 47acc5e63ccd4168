"""All that the paper's learner knows, as one value."""

from dataclasses import dataclass

import numpy as np

from .delay import Point


@dataclass(frozen=True, eq=False)
class IntegralState:
    theta: np.ndarray
    inverse_gain: np.ndarray
    """Γ⁻¹."""
    history: np.ndarray
    """θ̂ at the last purges, a row for each."""
    main: tuple[Point, ...]
    transient: tuple[Point, ...]
    by_sensitivity: bool
    """Whether the points are those of the sensitivity regression, and not of the printed one."""
    rows_per_point: int
    record: float
    """The record of the main stack's smallest eigenvalue."""
    waited: float
    """The seconds of data since the last purge."""
    purges: int
    elapsed: float
    """The seconds of data in all."""
    full_rank_after: float
    """The seconds of data after which the main stack first had full rank; negative until then."""

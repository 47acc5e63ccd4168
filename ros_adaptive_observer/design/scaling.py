"""Coordinates in which the inequalities are well conditioned, whatever units the model is written in.

Time is scaled by the pace ω that the observer needs. A measured state is scaled by its range, and a hidden
one by how much of it moves a measured one by that much in the time 1/ω.
"""

from dataclasses import dataclass

import numpy as np

from ..certificate.inequalities import ErrorSystem


@dataclass(frozen=True, eq=False)
class Scaling:
    """x = states·x′, y = outputs·y′ and t = t′/pace."""

    states: np.ndarray
    C: np.ndarray
    pace: float

    @property
    def outputs(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.C * self.states, axis=1))

    @property
    def injection(self) -> np.ndarray:
        """l = injection·l′, entry by entry."""
        return self.states[:, None] / self.outputs

    @property
    def gain(self) -> np.ndarray:
        """L = gain·L′, entry by entry."""
        return self.injection * self.pace

    def system(self, system: ErrorSystem) -> ErrorSystem:
        ratio = self.states / self.states[:, None]
        return ErrorSystem(
            system.low * ratio / self.pace,
            system.high * ratio / self.pace,
            system.leftover * ratio,
            self.C * self.states / self.outputs[:, None],
        )


def balance(system: ErrorSystem, half_ranges: np.ndarray, decay_rate: float, radius: float) -> Scaling:
    ranged = Scaling(half_ranges, system.C, 1.0).system(system)
    spread = ((ranged.high - ranged.low) / 2 @ np.abs(ranged.leftover)).sum(axis=0)
    coupling = np.abs(ranged.middle) + spread
    own = np.diag(coupling).copy()
    # The observer must outrun whatever can grow, but need not match a state that is fast and stable.
    growth = coupling + np.diag(np.diag(ranged.middle) + np.diag(spread) - own)
    pace = max(decay_rate, min(float(np.linalg.eigvals(growth).real.max()), radius / 4))
    np.fill_diagonal(coupling, 0)
    seen = np.abs(ranged.C).max(axis=0, initial=0.0)
    weights = seen
    for _ in half_ranges:
        reach = (weights[:, None] * coupling).max(axis=0) / np.maximum(pace, own)
        weights = np.where(weights > 0, weights, reach)
    # States that no output sees only have to stay small against what drives them.
    unseen = weights == 0
    weights = np.where(unseen, 1.0, weights)
    for _ in half_ranges:
        driven = (coupling / weights).max(axis=1) / np.maximum(pace, own)
        weights = np.where(unseen, 1 / np.maximum(driven, 1), weights)
    return Scaling(half_ranges / weights, system.C, pace)

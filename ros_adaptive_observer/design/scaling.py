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
    seen: np.ndarray
    """`ErrorSystem.seen`."""
    pace: float

    @property
    def outputs(self) -> np.ndarray:
        sizes = np.linalg.norm(self.seen * self.states, axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @property
    def injection(self) -> np.ndarray:
        """l = injection·l′, entry by entry."""
        return self.states[:, None] / self.outputs

    @property
    def gain(self) -> np.ndarray:
        """L = gain·L′, entry by entry."""
        return self.injection * self.pace

    def system(self, system: ErrorSystem) -> ErrorSystem:
        linear, nonlinear = np.split(self.outputs, [len(system.C)])
        ratio = self.states / np.concatenate([self.states * self.pace, nonlinear])[:, None]
        return ErrorSystem(
            system.low * ratio,
            system.high * ratio,
            system.leftover * self.states / self.states[:, None],
            system.C * self.states / linear[:, None],
        )


def balance(system: ErrorSystem, half_ranges: np.ndarray, decay_rate: float, radius: float) -> Scaling:
    ranged, n = Scaling(half_ranges, system.seen, 1.0).system(system), half_ranges.size
    spread = ((ranged.high - ranged.low) / 2 @ np.abs(ranged.leftover)).sum(axis=0)[:n]
    coupling = np.abs(ranged.middle[:n]) + spread
    own = np.diag(coupling).copy()
    # The observer must outrun whatever can grow, but need not match a state that is fast and stable.
    growth = coupling + np.diag(np.diag(ranged.middle) + np.diag(spread) - own)
    pace = max(decay_rate, min(float(np.linalg.eigvals(growth).real.max()), radius / 4))
    np.fill_diagonal(coupling, 0)
    seen = np.abs(ranged.seen).max(axis=0, initial=0.0)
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
    return Scaling(half_ranges / weights, system.seen, pace)

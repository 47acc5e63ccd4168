"""Algorithm 1: the main stack ℋ, the transient stack 𝒢, replacement and purging.

A stack's information is Ψ = Σ σᵢ𝒴ᵢᵀ𝒴ᵢ with σᵢ = 1/(1 + κ‖𝒴ᵢ‖²). A point enters a full stack in the place
that leaves the largest λ_min(Ψ), if that beats the present one by λ* and by the factor 1 + δ. Once the
dwell time has passed and λ_min(𝒢) ≥ ξλ, where λ is the record of λ_min(ℋ), 𝒢 becomes ℋ and starts afresh.
"""

import math

import numpy as np

from ....model.spec import LearningSettings
from .delay import Point

RANK_TOLERANCE = 1e-10
"""At a unit diagonal. The integrals are differences of running sums, which lose more than a plain sum."""
RECORD_HALF_LIFE = 0.2
"""In windows. A record that an early transient set would otherwise stop all purging."""
RECORD_FLOOR = 0.01
"""The record never decays below this share of λ_min(ℋ), so that a quiet spell cannot displace good data."""


def rank(information: np.ndarray) -> int:
    """The rank at a unit diagonal, so that the parameters' units have no say."""
    root = np.sqrt(np.diag(information))
    root = np.where(root > 0, root, 1.0)
    return int((np.linalg.eigvalsh(information / root / root[:, None]) > RANK_TOLERANCE).sum())


class HistoryStack:
    def __init__(self, size: int, parameters: int, settings: LearningSettings) -> None:
        self._size, self._settings = size, settings
        self.points: list[Point] = []
        self._terms = np.zeros((0, parameters, parameters))

    @property
    def full(self) -> bool:
        return len(self.points) >= self._size

    @property
    def information(self) -> np.ndarray:
        return np.asarray(self._terms.sum(axis=0))

    @property
    def moment(self) -> np.ndarray:
        """b = Σ σᵢ𝒴ᵢᵀ(Δx̂ᵢ − 𝒢ᵢ), so that the paper's φ is b − Ψθ̂."""
        terms = (self.weight(point) * point.regressor.T @ point.target for point in self.points)
        return sum(terms, np.zeros(self._terms.shape[1]))

    @property
    def full_rank(self) -> bool:
        return rank(self.information) == self._terms.shape[1]

    @property
    def least(self) -> float:
        """λ_min(Ψ), and exactly 0 for a stack that lacks rank."""
        return max(float(np.linalg.eigvalsh(self.information)[0]), 0.0) if self.full_rank else 0.0

    def weight(self, point: Point) -> float:
        """σ, with the Frobenius norm."""
        return 1 / (1 + self._settings.normalization * float(np.sum(point.regressor**2)))

    def offer(self, point: Point) -> bool:
        """Takes the point if there is room, or if it improves the stack."""
        term = self.weight(point) * point.regressor.T @ point.regressor
        if not self.full:
            self.points.append(point)
            self._terms = np.concatenate([self._terms, term[None]])
            return True
        place = self._place(term)
        if place is not None:
            self.points[place], self._terms[place] = point, term
        return place is not None

    def _place(self, term: np.ndarray) -> int | None:
        settings, information = self._settings, self.information
        swapped = information - self._terms + term
        if self.full_rank:
            before, after = self.least, np.linalg.eigvalsh(swapped)[:, 0]
            better = after.max() > (1 + settings.replacement_margin) * before
            return (
                int(after.argmax()) if better and after.max() - before >= settings.min_improvement else None
            )
        # No single swap may lift λ_min from 0, so until the rank is full the determinant decides.
        diagonal = np.diag(information + term)
        ridge = np.diag(np.where(diagonal > 0, 100 * RANK_TOLERANCE * diagonal, 1.0))
        gains = np.linalg.slogdet(swapped + ridge)[1] - np.linalg.slogdet(information + ridge)[1]
        return int(gains.argmax()) if gains.max() > math.log1p(settings.replacement_margin) + 1e-6 else None


class Stacks:
    """ℋ as `main`, which drives the law, and 𝒢 as `transient`, which gathers its successor."""

    def __init__(self, size: int, parameters: int, settings: LearningSettings, window: float) -> None:
        self._shape, self._settings, self._window = (size, parameters), settings, window
        self._dwell = window if settings.dwell_time is None else settings.dwell_time
        self.main, self.transient = self._empty(), self._empty()
        self.record = 0.0
        self.waited = 0.0
        """The seconds of data since the last purge."""
        self.purges = 0

    def _empty(self) -> HistoryStack:
        return HistoryStack(*self._shape, self._settings)

    def wait(self, seconds: float) -> None:
        self.waited += seconds
        faded = self.record * 0.5 ** (seconds / (RECORD_HALF_LIFE * self._window))
        self.record = max(faded, RECORD_FLOOR * self.main.least)

    def offer(self, point: Point) -> bool:
        """One event. Returns whether it ended in a purge."""
        if self.main.offer(point):
            self.record = max(self.record, self.main.least)
        self.transient.offer(point)
        ready = (
            self.waited >= self._dwell * (1 - 1e-9)
            and self.transient.least >= self._settings.purge_threshold * self.record
            and rank(self.transient.information) >= rank(self.main.information)
        )
        if ready:
            self.main, self.transient = self.transient, self._empty()
            self.record, self.waited, self.purges = max(self.record, self.main.least), 0.0, self.purges + 1
        return ready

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
"""At a unit diagonal, eigenvalues below this count as 0. Differences of running sums lose many digits."""
RECORD_HALF_LIFE = 0.2
"""The record halves in this many windows. One that an early transient set would else stop all purging."""
RECORD_FLOOR = 0.01
"""The record never decays below this share of λ_min(ℋ), so that a quiet spell cannot displace good data."""
_RIDGE_SHARE = 100 * RANK_TOLERANCE
"""This share of its diagonal is added to a Ψ that lacks rank, so that it has a determinant."""
_MIN_LOG_DETERMINANT_GAIN = 1e-6
"""A smaller rise in the logarithm of that determinant may be rounding."""
_DWELL_TOLERANCE_SHARE = 1e-9
"""The dwell time may fall short by this share, which is the rounding of a sum of steps."""


def rank(information: np.ndarray) -> int:
    """Returns the rank at a unit diagonal, so that the parameters' units have no say."""
    root = np.sqrt(np.diag(information))
    root = np.where(root > 0, root, 1.0)
    return int((np.linalg.eigvalsh(information / root / root[:, None]) > RANK_TOLERANCE).sum())


class HistoryStack:
    """Up to `size` points, with each one's term of Ψ."""

    def __init__(self, size: int, parameters: int, settings: LearningSettings) -> None:
        self._size = size
        self._parameters = parameters
        self._settings = settings
        self.points: list[Point] = []
        self._terms = np.zeros((0, parameters, parameters))

    @property
    def full(self) -> bool:
        return len(self.points) >= self._size

    @property
    def information(self) -> np.ndarray:
        """Ψ, with the shape (parameters, parameters)."""
        return np.asarray(self._terms.sum(axis=0))

    @property
    def moment(self) -> np.ndarray:
        """b = Σ σᵢ𝒴ᵢᵀ(Δx̂ᵢ − 𝒢ᵢ), so that the paper's φ is b − Ψθ̂."""
        terms = (self.weight(point) * point.regressor.T @ point.target for point in self.points)
        return sum(terms, np.zeros(self._parameters))

    @property
    def full_rank(self) -> bool:
        return rank(self.information) == self._parameters

    @property
    def least(self) -> float:
        """λ_min(Ψ), and exactly 0 for a stack that lacks rank."""
        return max(float(np.linalg.eigvalsh(self.information)[0]), 0.0) if self.full_rank else 0.0

    def weight(self, point: Point) -> float:
        """Returns the point's σ, which uses the Frobenius norm."""
        return 1 / (1 + self._settings.normalization * float(np.sum(point.regressor**2)))

    def offer(self, point: Point) -> bool:
        """Takes the point if there is room, or if it improves the stack. Returns whether it did."""
        term = self.weight(point) * point.regressor.T @ point.regressor
        if not self.full:
            self.points.append(point)
            self._terms = np.concatenate([self._terms, term[None]])
            return True
        place = self._place_by_eigenvalue(term) if self.full_rank else self._place_by_determinant(term)
        if place is None:
            return False
        self.points[place] = point
        self._terms[place] = term
        return True

    def _place_by_eigenvalue(self, term: np.ndarray) -> int | None:
        """Returns the place in which `term` raises λ_min(Ψ) most, or None if that is not by enough."""
        swapped = self.information - self._terms + term
        least_after = np.linalg.eigvalsh(swapped)[:, 0]
        before = self.least
        best = least_after.max()
        settings = self._settings
        if best > (1 + settings.replacement_margin) * before and best - before >= settings.min_improvement:
            return int(least_after.argmax())
        return None

    def _place_by_determinant(self, term: np.ndarray) -> int | None:
        """Returns the place in which `term` raises det Ψ most, or None if that is not by enough.

        This decides until the rank is full, since no single swap may lift λ_min from 0.
        """
        information = self.information
        swapped = information - self._terms + term
        diagonal = np.diag(information + term)
        ridge = np.diag(np.where(diagonal > 0, _RIDGE_SHARE * diagonal, 1.0))
        log_gains = np.linalg.slogdet(swapped + ridge)[1] - np.linalg.slogdet(information + ridge)[1]
        if log_gains.max() > math.log1p(self._settings.replacement_margin) + _MIN_LOG_DETERMINANT_GAIN:
            return int(log_gains.argmax())
        return None


class Stacks:
    main: HistoryStack
    """ℋ, which drives the law."""
    transient: HistoryStack
    """𝒢, which gathers the successor of ℋ."""
    record: float
    """λ, the largest λ_min(ℋ) so far. It fades with time."""
    waited: float
    """The seconds of data since the last purge."""
    purges: int

    def __init__(self, size: int, parameters: int, settings: LearningSettings, window: float) -> None:
        self._size = size
        self._parameters = parameters
        self._settings = settings
        self._half_life_seconds = RECORD_HALF_LIFE * window
        self._dwell_seconds = window if settings.dwell_time is None else settings.dwell_time
        self.main = self._empty()
        self.transient = self._empty()
        self.record = 0.0
        self.waited = 0.0
        self.purges = 0

    def _empty(self) -> HistoryStack:
        return HistoryStack(self._size, self._parameters, self._settings)

    def wait(self, seconds: float) -> None:
        """Lets that many seconds of data pass."""
        self.waited += seconds
        faded = self.record * 0.5 ** (seconds / self._half_life_seconds)
        self.record = max(faded, RECORD_FLOOR * self.main.least)

    def offer(self, point: Point) -> bool:
        """Offers the point to both stacks, and purges if that is due. Returns whether it purged."""
        if self.main.offer(point):
            self.record = max(self.record, self.main.least)
        self.transient.offer(point)
        ready = (
            self.waited >= self._dwell_seconds * (1 - _DWELL_TOLERANCE_SHARE)
            and self.transient.least >= self._settings.purge_threshold * self.record
            and rank(self.transient.information) >= rank(self.main.information)
        )
        if ready:
            self.main = self.transient
            self.transient = self._empty()
            self.record = max(self.record, self.main.least)
            self.waited = 0.0
            self.purges += 1
        return ready

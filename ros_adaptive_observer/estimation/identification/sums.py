"""What a replay adds up in each window.

For each sample with innovation e, variance w and sensitivity J = -∂e/∂z (see kalman/filter.py):

    information += JᵀJ/w,    gradient += Jᵀe/w,    squares += e²/w,    logs += log w
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

CORRELATION_SPANS = np.array([4.0, 32.0, 256.0, 2048.0])
"""The samples over which the residuals' autocorrelation is summed: from a sensor's filter to a slow bias."""


@dataclass(frozen=True, eq=False)
class Sums:
    """The first axis of each array runs over the windows."""

    information: np.ndarray
    """[window, parameter, parameter]."""
    gradient: np.ndarray
    """[window, parameter]."""
    count: np.ndarray
    """[window, output]: the number of samples."""
    squares: np.ndarray
    """[window, output]."""
    lagged: np.ndarray
    """[window, output, span]: Σ rₜ Σₖ (1 − 1/L)ᵏ rₜ₋ₖ, for r = e/√w and each span L."""
    logs: np.ndarray
    """[window]."""
    errors: np.ndarray
    """[window, output]: Σe² over the samples that were not needed to find the state."""
    end: np.ndarray
    """[window, entry]: the filter's x̂, P and ∂x̂/∂z after the window, flattened."""

    def __getitem__(self, windows: Any) -> "Sums":
        return Sums(*(part[windows] for part in self._parts()))

    def then(self, later: "Sums") -> "Sums":
        """These windows, followed by the `later` ones."""
        return Sums(*map(np.concatenate, zip(self._parts(), later._parts(), strict=True)))

    def of_parameters(self, kept: list[int]) -> "Sums":
        """The sums had only these entries of z been free."""
        information = self.information[:, kept][:, :, kept]
        return replace(self, information=information, gradient=self.gradient[:, kept])

    def grouped(self, firsts: Sequence[int]) -> "Sums":
        """The sums of the runs of windows that begin at `firsts`."""
        lasts = np.append(firsts[1:], len(self.count)).astype(int) - 1
        added = Sums(*(np.add.reduceat(part, firsts) for part in self._parts()))
        return replace(added, end=self.end[lasts])

    @property
    def sound(self) -> np.ndarray:
        """Per window, whether the filter stayed near the data. Where it diverged, the sums are 0."""
        return np.isfinite(self.logs)

    def _parts(self) -> list[np.ndarray]:
        return list(vars(self).values())

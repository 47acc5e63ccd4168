"""Finds pushes and wild samples that were stored before there was a model to judge them by."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...work import Work
from .contact import CONTACT_SIGMAS
from .fit import Fit
from .regression import augmented

MIN_SCREENED_SEGMENTS = 4
"""With fewer segments than this, there are too few to judge one by the others."""
SUSPECT_SEGMENTS = 2
"""Each joint's σ is measured without this many of its worst segments, since a push may span two."""
MIN_CALM_WINDOWS = 20
"""A joint is screened only if it has this many windows in the other segments."""
MARGIN_WINDOWS = 5
"""This many windows on each side of an outlier are left out with it."""


class Screened(Sequence[np.ndarray]):
    """A view of segments, with zeros for the windows that `screen` has left out."""

    def __init__(self, segments: Sequence[np.ndarray]) -> None:
        self._segments = segments
        self._left_out: dict[int, np.ndarray] = {}
        """By the index of a segment that has outliers, whether each of its windows is left out."""

    def __len__(self) -> int:
        return len(self._segments)

    def __getitem__(self, index: Any) -> Any:
        segment = self._segments[index]
        if index not in self._left_out:
            return segment
        return np.where(self._left_out[index][:, None, None], 0, segment)

    def screen(self, fit: Fit, least_sigma: np.ndarray) -> Work[bool]:
        """Leaves out each window that would be a contact by the calm segments' σ, and its neighbours.

        Each joint's σ counts as no less than `least_sigma`. Returns whether there was any such window.
        """
        to_residual = augmented(fit.theta)
        squares = np.zeros((len(self), len(least_sigma)))
        counts = np.zeros_like(squares)
        largest = np.zeros_like(squares)
        for index, segment in enumerate(self):
            residuals = segment @ to_residual
            squares[index] = np.square(residuals).sum(axis=0)
            counts[index] = segment.any(axis=2).sum(axis=0)
            largest[index] = np.abs(residuals).max(axis=0)
            yield None
        if len(self) < MIN_SCREENED_SEGMENTS:
            return False
        limits = _limits(squares, counts, least_sigma)
        with_outliers = np.flatnonzero((largest > limits).any(axis=1)).tolist()
        for index in with_outliers:
            outlier = (np.abs(self[index] @ to_residual) > limits).any(axis=1)
            near = np.convolve(outlier, np.ones(2 * MARGIN_WINDOWS + 1))[MARGIN_WINDOWS:-MARGIN_WINDOWS] > 0
            self._left_out[index] = self._left_out.get(index, False) | near
        return bool(with_outliers)


def _limits(squares: np.ndarray, counts: np.ndarray, least_sigma: np.ndarray) -> np.ndarray:
    """Returns each joint's largest plausible residual.

    `squares` and `counts` are the residuals' sums of squares and numbers, with the shape (segments, joints).
    """
    calm = np.argsort(squares, axis=0)[:-SUSPECT_SEGMENTS]
    calm_squares = np.take_along_axis(squares, calm, axis=0).sum(axis=0)
    calm_counts = np.take_along_axis(counts, calm, axis=0).sum(axis=0)
    sigma = np.maximum(np.sqrt(calm_squares / np.maximum(calm_counts, 1)), least_sigma)
    return np.where(calm_counts < MIN_CALM_WINDOWS, np.inf, CONTACT_SIGMAS * sigma)

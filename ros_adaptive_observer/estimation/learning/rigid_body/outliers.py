"""Finds pushes and wild samples that were stored before there was a model to judge them by."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...standards import HANDFUL, HISTORY
from ...work import Work
from .contact import SIGMAS
from .fit import Fit


class Screened(Sequence[np.ndarray]):
    """Segments with zeros for the windows that were left out."""

    def __init__(self, segments: Sequence[np.ndarray]) -> None:
        self._segments, self._kept = segments, dict[int, np.ndarray]()

    def __len__(self) -> int:
        return len(self._segments)

    def __getitem__(self, index: Any) -> Any:
        rows = self._segments[index]
        return rows * self._kept[index][:, None, None] if index in self._kept else rows

    def screen(self, fit: Fit, least: np.ndarray) -> Work[bool]:
        """Leaves out what would be a contact by the σ of all but the two worst segments, with its neighbours.

        σ counts as no less than `least`. Returns whether there was any.
        """
        less, measures = np.append(-fit.theta, 1), []
        for rows in self:
            r = rows @ less
            measures.append([np.square(r).sum(0), rows.any(2).sum(0), np.abs(r).max(0)])
            yield None
        if len(measures) < HISTORY:
            return False
        squares, counts, worst = np.transpose(measures, (1, 0, 2))
        calm = np.argsort(squares, 0)[:-2]
        squares, counts = (np.take_along_axis(part, calm, 0).sum(0) for part in (squares, counts))
        limit = SIGMAS * np.maximum(np.sqrt(squares / np.maximum(counts, 1)), least)
        limit[counts < HISTORY * HANDFUL] = np.inf
        for index in (found := np.flatnonzero((worst > limit).any(1)).tolist()):
            wild = (np.abs(self[index] @ less) > limit).any(1)
            near = np.convolve(wild, np.ones(2 * HANDFUL + 1))[HANDFUL:-HANDFUL] > 0
            self._kept[index] = self._kept.get(index, True) & ~near
        return bool(found)

"""Rates, ranges and gaps of everything in a recording, in bounded memory."""

import math
from dataclasses import dataclass, field

import numpy as np

from .options import Progress
from .tables.table import Table
from .tables.time_column import TimeColumn
from .timing.runs import DISORDER, typical_step

GAP_STEPS = 2.5
"""A step of more than this many typical steps is a gap."""


@dataclass
class Extent:
    count: int = 0
    low: float = math.inf
    high: float = -math.inf

    def add(self, values: np.ndarray) -> None:
        values = values[np.isfinite(values)]
        self.count += values.size
        self.low, self.high = values.min(initial=self.low), values.max(initial=self.high)


@dataclass
class Timing:
    first: float = math.nan
    last: float = math.nan
    gaps: int = 0
    longest: tuple[float, float] = (0.0, math.nan)
    """The length of the longest gap, and its start."""
    jumps: int = 0
    repeats: int = 0
    _steps: list[float] = field(default_factory=list)

    @property
    def rate(self) -> float:
        return 1 / float(np.median(self._steps)) if self._steps else math.nan

    def add(self, t: np.ndarray) -> None:
        t = np.append(self.last, t)
        t = t[np.isfinite(t)]
        if t.size:
            self.first, self.last = t[0] if math.isnan(self.first) else self.first, t[-1]
        steps, typical = np.diff(t), typical_step(t)
        self.repeats += int(np.count_nonzero(steps == 0))
        self.jumps += int(np.count_nonzero(steps < -DISORDER))
        if math.isnan(typical):
            return
        long = steps > GAP_STEPS * typical
        # Messages that come in bursts have no usual step, and their mean rate says more.
        usual = steps[(steps > 0) & (~long | (long.mean() > 0.15))]
        if 0 < long.mean() <= 0.15:  # where samples go missing, a double step is one too
            usual = usual[usual <= 1.5 * typical]
        self._steps.append(float(usual.mean()) if usual.size else typical)
        if long.any():
            self.gaps += int(long.sum())
            self.longest = max(self.longest, (float(steps.max()), float(t[steps.argmax()])))


def survey_table(
    table: Table, time: TimeColumn | None, progress: Progress
) -> tuple[int, list[Extent], list[Timing]]:
    """The number of rows, and for each column its values' extent and their timing."""
    chosen, rows = list(range(len(table.columns))), 0
    extents, timings = [Extent() for _ in chosen], [Timing() for _ in chosen]
    for block in table.blocks(chosen, progress, strict=False):
        rows += block.shape[1]
        t = time.seconds(dict(enumerate(block))) * (-1 if time.newest_first else 1) if time else None
        for values, extent, timing in zip(block, extents, timings, strict=True):
            extent.add(values)
            if t is not None:
                timing.add(t[np.isfinite(values)])
    return rows, extents, timings

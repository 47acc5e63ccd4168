"""Rates, ranges and gaps of everything in a recording, in bounded memory."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..signals.fields import (
    ANGLES,
    Key,
    Path,
    entry_names,
    euler_angle,
    field_names,
    format_path,
    is_array,
    is_quaternion,
    seconds,
)
from .options import Progress
from .runs import DISORDER, typical_step
from .table import Table
from .time_column import TimeColumn

if TYPE_CHECKING:
    from .bag import Bag

GAP_STEPS = 2.5
"""A step of more than this many typical steps is a gap."""
MAX_ENTRIES = 32
"""An array with more entries than this and no names, such as an image, is not listed entry by entry."""
MAX_FIELDS = 600
MAX_EXAMINED = 20_000
"""The ranges of a longer topic come from this many of its messages, evenly spread."""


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


@dataclass
class TopicSurvey:
    arrivals: Timing = field(default_factory=Timing)
    stamps: Timing = field(default_factory=Timing)
    lag: Extent = field(default_factory=Extent)
    fields: dict[str, Extent] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    """For each array that is not listed, why."""
    count: int = 0
    zero_stamps: int = 0
    _times: list[tuple[float, float]] = field(default_factory=list)
    _values: dict[Path, list[float]] = field(default_factory=lambda: defaultdict(list))

    def add(self, arrival: float, message: Any, every: int) -> None:
        first = next(iter(getattr(message, "transforms", ())), message)
        stamp = getattr(getattr(message, "header", None) or getattr(first, "header", message), "stamp", None)
        time = seconds(stamp) if hasattr(stamp, "nanosec") else math.nan
        self.zero_stamps += time == 0
        self._times.append((arrival, time or math.nan))
        # The golden ratio spreads the choice, so that publishers that take turns are all seen.
        if message is not None and (self.count < 100 or self.count * 0.618033988749895 % 1 * every < 1):
            for path, value in self._leaves(message, (), message, message):
                if path in self._values or len(self._values) < MAX_FIELDS:
                    self._values[path].append(value)
                else:
                    self.remarks["further fields"] = f"only the first {MAX_FIELDS} are listed"
        self.count += 1
        if len(self._times) >= 2000:
            self.flush()

    def flush(self) -> None:
        arrivals, stamps = np.reshape(self._times, (-1, 2)).T
        self._times.clear()
        self.arrivals.add(arrivals)
        self.stamps.add(stamps)
        self.lag.add(arrivals - stamps)
        for path, values in self._values.items():
            self.fields.setdefault(format_path(path), Extent()).add(np.array(values, float))
            values.clear()

    def _leaves(self, node: Any, path: Path, parent: Any, root: Any) -> Iterator[tuple[Path, float]]:
        if isinstance(node, (int, float, np.number, np.bool_)):
            yield path, float(node)
        elif hasattr(node, "nanosec"):
            yield path, seconds(node)
        elif is_array(node):
            names = entry_names(node, parent, root)
            if len(node) and isinstance(node[0], str):
                return
            if not len(node) and names and isinstance(node, np.ndarray):
                self.remarks[format_path(path)] = "empty"
            elif len(names) != len(node) > MAX_ENTRIES:
                self.remarks[format_path(path)] = f"{len(node)} entries"
            else:
                for index, entry in enumerate(node):
                    step = Key(names[index]) if len(names) == len(node) and names[index] else index
                    yield from self._leaves(entry, (*path, step), parent, root)
        elif is_quaternion(node):
            yield from (((*path, angle), euler_angle(node, angle)) for angle in ANGLES)
        elif not isinstance(node, str):
            for name in field_names(node):
                if name not in ("header", "layout", "stamp") and not name.endswith("covariance"):
                    yield from self._leaves(getattr(node, name), (*path, name), node, root)


def survey_bag(bag: "Bag", topics: list[str], progress: Progress) -> dict[str, TopicSurvey]:
    surveys = {name: TopicSurvey() for name in topics}
    for name, arrival, message in bag.messages(surveys, progress):
        surveys[name].add(arrival, message, math.ceil(bag.topics[name].count / MAX_EXAMINED))
    for survey in surveys.values():
        survey.flush()
    return surveys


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

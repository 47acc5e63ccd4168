"""The fields of every topic in a bag, with their rates and ranges."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...signals.fields import (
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
from ..options import Progress
from ..survey import Extent, Timing
from .bag import Bag

MAX_ENTRIES = 32
"""An array with more entries than this and no names, such as an image, is not listed entry by entry."""
MAX_FIELDS = 600
_BATCH = 2000
MAX_EXAMINED = 20_000
"""The ranges of a longer topic come from this many of its messages, evenly spread."""


@dataclass
class Stream:
    """The times of some messages."""

    arrivals: Timing = field(default_factory=Timing)
    stamps: Timing = field(default_factory=Timing)
    lag: Extent = field(default_factory=Extent)
    count: int = 0
    _times: list[tuple[float, float]] = field(default_factory=list)

    @property
    def stamped(self) -> bool:
        return 2 * self.lag.count > self.count

    def add(self, arrival: float, stamp: float) -> None:
        self.count += 1
        self._times.append((arrival, stamp or math.nan))
        if len(self._times) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        arrivals, stamps = np.reshape(self._times, (-1, 2)).T
        self._times.clear()
        self.arrivals.add(arrivals)
        self.stamps.add(stamps)
        self.lag.add(arrivals - stamps)


@dataclass
class TopicSurvey:
    whole: Stream = field(default_factory=Stream)
    named: dict[str, Stream] = field(default_factory=dict)
    """By frame, or by set of joints: publishers that share a topic each have their own rate."""
    fields: dict[str, Extent] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    """For each array that is not listed, why."""
    zero_stamps: int = 0
    _values: dict[Path, list[float]] = field(default_factory=lambda: defaultdict(list))

    def add(self, arrival: float, message: Any, every: int) -> None:
        stamps, count = _stamps(message), self.whole.count
        time = next(iter(stamps.values()), math.nan)
        self.zero_stamps += time == 0
        self.whole.add(arrival, time)
        for name, stamp in stamps.items():
            if name and name not in self.named and len(self.named) < MAX_FIELDS:
                self.named[name] = Stream()
            if name in self.named:
                self.named[name].add(arrival, stamp)
        # The golden ratio spreads the choice, so that publishers that take turns are all seen.
        if message is not None and (count < 100 or count * 0.618033988749895 % 1 * every < 1):
            for path, value in self._leaves(message, (), message, message):
                if path in self._values or len(self._values) < MAX_FIELDS:
                    self._values[path].append(value)
                else:
                    self.remarks["further fields"] = f"only the first {MAX_FIELDS} are listed"
        if not self.whole.count % _BATCH:
            self.flush()

    def flush(self) -> None:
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


def _stamps(message: Any) -> dict[str, float]:
    """What a message is about, and its stamp for each: NaN where it has none."""
    if entries := getattr(message, "transforms", None):
        names = entry_names(entries, message, message)
        if len(names) == len(entries) and hasattr(entries[0], "header"):
            return {name: _stamp(entry) for name, entry in zip(names, entries, strict=True)}
    return {", ".join(sorted(map(str, entry_names((), message, message)))): _stamp(message)}


def _stamp(message: Any) -> float:
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return seconds(stamp) if hasattr(stamp, "nanosec") else math.nan


def survey_bag(bag: Bag, topics: list[str], progress: Progress) -> dict[str, TopicSurvey]:
    surveys = {name: TopicSurvey() for name in topics}
    for name, arrival, message in bag.messages(surveys, progress):
        surveys[name].add(arrival, message, math.ceil(bag.topics[name].count / MAX_EXAMINED))
    for survey in surveys.values():
        survey.flush()
        for stream in (survey.whole, *survey.named.values()):
            stream.flush()
    return surveys

"""Turns the messages of any topics into samples of a model's signals."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..model.errors import InputError
from ..model.model import Model
from ..model.spec import topic_of
from ..problems import Level, Problem
from .bursts import BurstClock, bursts_problem
from .clock import StampClock
from .fields import Explanation, Unreadable
from .held import HeldCommand
from .source import Source, is_held, sources_of

Sample = tuple[int, float, float, float]
"""Its column in `model.signals`, its time, its value, and the variance that its message states or else 0."""
_OTHER_LAYOUT = Explanation("the message is not laid out as `field` and `stamp` say.", "Check both.")


@dataclass
class _Stream:
    """The signals that share their messages and their stamps."""

    clock: StampClock
    bursts: BurstClock
    sources: list[Source] = field(default_factory=list)
    held: HeldCommand = field(default_factory=HeldCommand)
    commands: bool = True
    """Whether all of them are held inputs."""


class Router:
    """With `clock="arrival"`, as in a live node, every time is on the clock of arrival.

    With `clock="header"` each stamp stays on its own clock, and the time is NaN where a message has no
    stamp. That is the first pass over a recording, whose clocks are aligned once all of it is known.
    """

    def __init__(self, model: Model, clock: str = "arrival") -> None:
        if clock not in ("arrival", "header"):
            raise ValueError(f"clock is 'arrival' or 'header', not {clock!r}")
        self.topics: dict[str, str | None] = {}
        """Each topic, as the model writes it, and its declared type."""
        self.counts: Counter[str] = Counter()
        self.latency: dict[str, float] = {}
        """Per topic, the smoothed seconds from a sample's time, `delay` included, to its arrival."""
        self._live = clock == "arrival"
        self._heard: set[str] = set()
        self._clocks: list[StampClock] = []
        self._streams: dict[str, dict[object, _Stream]] = {}
        for source in sources_of(model):
            signal, topic = source.signal, topic_of(source.signal)
            declared = self.topics.get(topic)
            if declared and signal.type and full_type(declared) != full_type(signal.type):
                raise InputError(
                    f"{model.source}: {source.place}.type: {topic} already has the type {declared}. Give one."
                )
            self.topics[topic] = declared or signal.type
            streams = self._streams.setdefault(topic, {})
            # Each entry of an array, such as a transform of /tf, may carry its own stamp.
            entry = source.path[:2] if source.path and len(source.path) > 2 else ("", "")
            key = (signal.stamp or "header", None if isinstance(entry[1], str) else entry)
            if key not in streams:
                streams[key] = _Stream(
                    StampClock(self._clocks, self.counts), BurstClock(1 / model.sample_rate)
                )
            streams[key].sources.append(source)
            streams[key].commands &= is_held(signal)
        self._measured = [one for some in self._streams.values() for one in some.values() if not one.commands]

    def read(self, topic: str, message: Any, arrival: float, is_latched: bool = False) -> list[Sample]:
        """Returns the samples in a message. A bad one is counted.

        A message that `is_latched` is its publisher's last word, and holds at its arrival whatever its stamp.
        """
        samples = []
        self._heard.add(topic)
        for stream in self._streams[topic].values():
            stamp: float | None = None
            found: list[tuple[Source, float]] = []
            for source in stream.sources:
                try:
                    value = source.value(message)
                    if value is None:
                        continue
                    if not found:
                        stamp = source.stamp(message)
                    found.append((source, value))
                except Unreadable as fault:
                    self.counts[fault.cause] += 1
                    source.failed(fault.explain)
                except (AttributeError, TypeError, ValueError, LookupError, ArithmeticError):
                    self.counts["wrong_type"] += 1
                    source.failed(lambda: _OTHER_LAYOUT)
            if found:
                t = arrival if is_latched else self._time(stream, stamp, arrival, found)
                for source, value in found:
                    if source.derivative:
                        if rate := source.derivative.since_the_last(arrival if math.isnan(t) else t, value):
                            samples.append((source.column, t - rate[0] / 2 + source.shift, rate[1], 0.0))
                        continue
                    variance = source.variance(message) if source.states_a_variance else 0.0
                    samples.append((source.column, t + source.shift, value, variance))
        if samples and self._live:
            late = arrival - samples[0][1]
            self.latency[topic] = late + 0.95 * (self.latency.get(topic, late) - late)
        return samples

    def problems(self) -> list[Problem]:
        """What is wrong now."""
        found = []
        for topic, streams in self._streams.items():
            if topic not in self._heard:
                names = ", ".join(source.name for stream in streams.values() for source in stream.sources)
                cause = f"Nothing has been received on {topic}, which should give {names}."
                remedy = "Start its publisher, or set `topic` to where it publishes."
                found.append(Problem("topic", cause, remedy, topic, Level.NO_DATA))
                continue
            for stream in streams.values():
                if stream.bursts.period and self._spaced(stream):
                    found.append(bursts_problem(topic, stream.bursts.period))
                if problem := stream.clock.problem(topic):
                    found.append(problem)
                for source in stream.sources:
                    if why := source.why_missing():
                        cause = f"{source.place}, on {topic}: {why.cause}"
                        found.append(Problem("signal", cause, why.remedy, source.name, Level.ERROR))
                    if source.disowned:
                        found.append(_disowned(source, topic))
        return found

    def datums(self) -> dict[str, list[float]]:
        """For each topic that has given fixes, the latitude, longitude and altitude of their origin."""
        planes = {
            topic: next(iter(streams.values())).sources[0].plane for topic, streams in self._streams.items()
        }
        return {topic: plane.datum for topic, plane in planes.items() if plane.datum}

    def keep_datums(self, datums: dict[str, list[float]]) -> None:
        """Takes the origins that an earlier router's `datums` gave."""
        for topic, datum in datums.items():
            next(iter(self._streams[topic].values())).sources[0].plane.datum = datum

    @property
    def rates_differ(self) -> bool:
        """Whether some stamps run at another rate than the arrivals, so that the plant's time is unknown."""
        return any(clock.other_rate is not None for clock in self._clocks)

    def reset(self) -> None:
        """Forgets what is known of the clocks."""
        self.latency.clear()
        for streams in self._streams.values():
            for stream in streams.values():
                stream.clock.reset()
                stream.bursts.reset()

    def _time(self, stream: _Stream, stamp: float | None, arrival: float, found: list[Any]) -> float:
        if not self._live:
            return math.nan if stamp is None else stamp
        if stream.commands and stream.held.repeats(stamp, found):
            return stream.held.renewed(arrival - stream.clock.latency)
        date = arrival if stamp is None else stream.clock.time(stamp, arrival)
        even = stream.bursts.time(date, found[-1][1])
        return stream.held.changed(even if even == date or self._spaced(stream) else date)

    def _spaced(self, stream: _Stream) -> bool:
        """Commands act when they are sent, in bursts or not, unless they share a link with measurements."""
        return not stream.commands or any(other.bursts.period for other in self._measured)


def _disowned(source: Source, topic: str) -> Problem:
    cause = (
        f"Samples of {source.name} were left out (count: {source.disowned:,}), since "
        f"{source.covariance_field}[0] is -1 on {topic}, by which an Imu says that it has no such value."
    )
    return Problem("invalid_samples", cause, "Check the driver, or read another `field`.", source.name)


def full_type(name: str) -> str:
    """`sensor_msgs/msg/Imu` for that or for `sensor_msgs/Imu`."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name

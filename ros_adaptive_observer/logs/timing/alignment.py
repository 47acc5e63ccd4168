"""Brings the signals of a recording onto one clock: that of the first output with stamps.

Stamps on that clock are kept. A signal with no stamps, or with stamps on another clock, is carried over
through the clock of arrival, by offsets that follow the recording from start to end.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...signals.clock import AHEAD, JUMP
from ...signals.source import is_held
from ...storage.archive import FileArchive, Span
from ..recording import Recording
from .envelope import Envelope, lowest_points
from .nonsense import why_nonsense
from .runs import STRAY, Runs, typical_step
from .spacing import Samples

SAME_CLOCK = 0.5
"""Two foreign clocks that agree within this many seconds, throughout, are one."""
NOTABLE_LATENCY = 0.1
_LATEST_STAMP = 1e18
_UNSTAMPED, _REPEAT = -2, -3


class _Stream:
    def __init__(self, place: str, held: bool) -> None:
        self.runs, self._held, self._last = Runs(place), held, (np.nan, np.nan)
        self.stored: list[Span] = []
        self.points: dict[int, list[np.ndarray]] = defaultdict(list)
        self.size = self.stamped = self.unset = self.repeated = 0
        self.low, self.high = np.inf, -np.inf
        self.nonsense = ""
        """What its stamps do that no clock does, if anything."""

    @property
    def usable(self) -> bool:
        """False where most stamps are missing, all are the same, or they are nonsense."""
        if self.nonsense:
            return False
        return 2 * self.stamped > self.size - self.repeated and (self.high > self.low or self.size == 1)

    def repeats(self, stamp: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Which of the next samples are a held command that is sent again under its first stamp."""
        same = (np.diff(stamp, prepend=self._last[0]) == 0) & (np.diff(values, prepend=self._last[1]) == 0)
        self._last = (stamp[-1], values[-1])
        return same & (stamp > 0) & self._held


class Aligner:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._names = list(recording.model.signals)
        self._streams = [
            _Stream(f"{recording.source}: {name}", is_held(signal))
            for name, signal in recording.model.signals.items()
        ]
        self._archive = FileArchive()
        self._tick = 0.0
        self._clocks: list[Envelope] = []
        self._starts = np.empty(0)

    def close(self) -> None:
        self._archive.close()

    def drop_nonsense(self, samples: Samples) -> None:
        """Erases stamps that are nonsense, in place. Spacing them evenly first would hide that."""
        stream = self._streams[samples.column]
        stamped = (samples.stamp > 0) & (samples.stamp < _LATEST_STAMP) & np.isfinite(samples.values)
        order = np.flatnonzero(stamped)[np.argsort(samples.arrival[stamped], kind="stable")]
        period = 1 / self._recording.model.sample_rate
        stream.nonsense = stream.nonsense or why_nonsense(
            samples.arrival[order], samples.stamp[order], samples.values[order], period
        )
        if stream.nonsense:
            samples.stamp[:] = np.nan

    def add(self, samples: Samples) -> None:
        """Takes the next samples of a signal, in order of arrival."""
        arrival, stamp, values = samples.arrival, samples.stamp, samples.values
        variances = np.zeros_like(values) if samples.variances is None else samples.variances
        stream, runs = self._streams[samples.column], np.full(arrival.size, _UNSTAMPED)
        stamped = (stamp > 0) & (stamp < _LATEST_STAMP) | (stamp == 0) & (np.abs(arrival) < AHEAD)
        # A clock that starts at zero: the next stamp follows as closely as the next arrival.
        if not stream.size and stamp.size > 1 and stamp[0] == 0:
            stamped[0] |= 0 < stamp[1] <= 2 * typical_step(stamp[1:])
        repeated = stream.repeats(stamp, values)
        stamped, runs[repeated] = stamped & ~repeated, _REPEAT
        runs[stamped] = stream.runs.label(stamp[stamped])
        for run in np.unique(runs[runs >= 0]).tolist():
            stream.points[run].append(lowest_points(arrival[runs == run], stamp[runs == run]))
        if np.count_nonzero((np.diff(arrival) == 0) & (np.diff(stamp) > 0)) > arrival.size / 3:
            self._tick = float(np.fmax(self._tick, typical_step(arrival)))
        stream.size += arrival.size
        stream.stamped += int(stamped.sum())
        stream.unset += int(np.count_nonzero(~stamped & ~repeated & ~np.isnan(stamp)))
        stream.repeated += int(repeated.sum())
        stream.low = stamp[stamped].min(initial=stream.low)
        stream.high = stamp[stamped].max(initial=stream.high)
        block = np.column_stack([arrival, stamp, values, variances, runs])
        stream.stored.append(self._archive.append_block(block))

    def finish(self) -> None:
        """Hands every sample to the recording."""
        inputs = len(self._recording.model.inputs)
        order = [*range(inputs, len(self._streams)), *range(inputs)]
        reference = next((column for column in order if self._streams[column].usable), None)
        if reference is not None:
            self._clocks = list(self._envelopes(self._streams[reference]).values())
            self._starts = np.array([clock.arrival[0] for clock in self._clocks[1:]])
        remarks, notes = defaultdict(list), self._recording.notes
        for column, stream in enumerate(self._streams):
            own = self._envelopes(stream) if stream.usable else {}
            shared = {run: self._shared_run(envelope) for run, envelope in own.items()}
            if column == reference:
                shared = {run: index for index, run in enumerate(own)}
            for span in stream.stored:
                arrival, stamp, values, variances, labels = self._archive.read(*span).T
                runs, t = self._from_arrival(arrival)
                arrived = t.copy()
                if own:
                    runs[labels == STRAY] = STRAY
                for run in own.keys() & set(np.unique(labels).tolist()):
                    chosen = labels == run
                    if shared[run] is None:
                        runs[chosen], t[chosen] = self._from_arrival(own[run].to_arrival(stamp[chosen]))
                    else:
                        runs[chosen], t[chosen] = shared[run], stamp[chosen]
                if own and stream.repeated:
                    _date_repeats(t, arrived, labels)
                self._recording.add(column, runs, t, values, variances)
            for remark in self._remarks(stream, reference, [own[run] for run in own if shared[run] is None]):
                remarks[remark].append(self._names[column])
        for remark, names in remarks.items():
            key = f"clock:{names[0]}"
            notes[key] = f"{notes.get(key, '')} {', '.join(names)}: {remark}".lstrip()

    def _envelopes(self, stream: _Stream) -> dict[int, Envelope]:
        return {run: Envelope(np.concatenate(points), self._tick) for run, points in stream.points.items()}

    def _from_arrival(self, arrival: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        runs, t = np.searchsorted(self._starts, arrival, "right"), arrival.copy()
        for run in np.unique(runs).tolist() if self._clocks else ():
            t[runs == run] = self._clocks[run].to_stamp(arrival[runs == run])
        return runs, t

    def _shared_run(self, envelope: Envelope) -> int | None:
        """The run of the reference clock that these stamps are on, if any."""
        runs, t = self._from_arrival(envelope.arrival)
        run = int(np.median(runs))
        if envelope.plausible or self._clocks[run].plausible:
            return run if envelope.plausible == self._clocks[run].plausible else None
        return run if np.percentile(np.abs(envelope.stamp - t), 75) < SAME_CLOCK else None

    def _remarks(self, stream: _Stream, reference: int | None, foreign: list[Envelope]) -> Iterator[str]:
        if stream.nonsense:
            yield (
                f"stamps {stream.nonsense}, so the time of arrival is used. Correct the driver's stamps, or "
                "set `stamp: arrival`."
            )
        elif stream.unset or (stream.stamped and not stream.usable):
            self._recording.counts["unset_stamps"] += stream.unset if stream.usable else stream.size
            yield "stamps are zero or stand still, so the time of arrival is used for those samples."
        if reference is None or not stream.size:
            return
        clock, other = self._clocks[0], self._names[reference]
        if foreign:
            yield (
                f"stamped on another clock than {other}, {clock.offset - foreign[0].offset:+.3f} s from it. "
                "The offset is tracked and removed, and so is any difference in their latencies."
            )
        elif not stream.usable and not clock.steady:
            yield (
                f"timed by the recorder's clock, which is {clock.offset:+.3f} s from the stamps of {other}. "
                "The offset is tracked and removed."
            )
        elif not stream.usable and clock.offset > NOTABLE_LATENCY:
            yield (
                f"timed by arrival, while {other} arrives {clock.offset:.3f} s after its stamps. That is "
                "taken as latency. If two clocks differ by that much, make up for it with `delay`."
            )


def _date_repeats(t: np.ndarray, arrived: np.ndarray, labels: np.ndarray) -> None:
    """Dates each repeat by its arrival, less the usual latency. One that a new value overtakes is void."""
    fresh, repeats = np.flatnonzero(labels >= 0), np.flatnonzero(labels == _REPEAT)
    if fresh.size:
        t[repeats] -= np.sort(arrived[fresh] - t[fresh])[(fresh.size - 1) // 2]
        overtaken = t[repeats] - np.append(t[fresh], np.inf)[np.searchsorted(fresh, repeats)]
        t[repeats[(overtaken > -1e-6) & (overtaken < JUMP)]] = np.nan

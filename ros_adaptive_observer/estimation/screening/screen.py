"""The screen that every sample passes before the filter and the learner. It applies the faults' rules."""

import math
from bisect import bisect_right, insort
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from ...model.model import Model
from ...model.valid import Valid
from ..data.timeline import LARGEST_VALUE, MAX_ROWS, Taken, Timeline
from .faults import Cause, Fault, Previous, Rule, held_since, values_before
from .scales import FAR_HALF_RANGES, UNBOUNDED, Range, signal_ranges

Chunk = tuple[np.ndarray, np.ndarray]
MAX_FAR_CODES = 3
"""An output that keeps leaping to other far values has no codes, but another fault."""


class Screen:
    """It knows the model's `valid` and the faults that it is given. By itself it finds only far codes."""

    left_out: Counter[int]
    """The number of samples that were ruled out, by the signal's place."""

    def __init__(self, model: Model, faults: Iterable[Fault] = ()) -> None:
        self.left_out = Counter()
        self._model = model
        self._inputs = len(model.inputs)
        self._signals = [_SignalScreen(k, UNBOUNDED, is_input=True) for k in range(self._inputs)]
        ranges = signal_ranges(model)
        for k, output in enumerate(model.outputs.values(), self._inputs):
            self._signals.append(_SignalScreen(k, UNBOUNDED if output.angle else ranges[k], is_input=False))
        for k, signal in enumerate(model.signals.values()):
            if signal.valid:
                self.add(Fault(k, Cause.DECLARED, rule=Rule(signal.valid.after(signal.scaled))))
        for fault in faults:
            self.add(fault)

    @property
    def faults(self) -> list[Fault]:
        return [fault for signal in self._signals for fault in signal.faults]

    @property
    def found(self) -> list[Fault]:
        """The faults that the model does not declare."""
        return [fault for fault in self.faults if fault.cause is not Cause.DECLARED]

    @property
    def unmended(self) -> list[Fault]:
        """The faults that have no rule."""
        return [fault for fault in self.faults if fault.rule is None]

    @property
    def is_spoiled(self) -> bool:
        """Whether a fault that has no rule leaves no parameter to be trusted."""
        return any(fault.spoils_the_fit for fault in self.unmended)

    @property
    def has_unknown_inputs(self) -> bool:
        """Whether some input has been unknown at times."""
        faulty = {fault.signal for fault in self.found if fault.rule} | set(+self.left_out)
        return any(signal < self._inputs for signal in faulty)

    @property
    def counts(self) -> Counter[str]:
        return +Counter(invalid_samples=self.left_out.total())

    def add(self, fault: Fault) -> None:
        self._signals[fault.signal].add(fault)

    def withdraw(self, faults: Iterable[Fault]) -> None:
        """Forgets some of the faults that have no rule."""
        for fault in faults:
            signal = self._signals[fault.signal]
            signal.faults = [other for other in signal.faults if other is not fault]

    def restart_time(self) -> None:
        for signal in self._signals:
            signal.restart_time()

    def passed(self, signal: int, t: float, value: float) -> float | None:
        """Returns the value to use for one sample, or None where it is left out."""
        screen = self._signals[signal]
        if screen.admits_at_once(t, value):
            return value
        if not abs(value) < LARGEST_VALUE:  # the timeline counts those
            return value
        result = float(self._screened(signal, np.array([t]), np.array([value]))[0])
        return None if math.isnan(result) else result

    def chunk(self, t: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Returns a copy of `values`, of shape (stamps, signals), with NaN where a sample is left out."""
        result = values.copy()
        for signal, column in enumerate(result.T[: len(self._signals)]):
            given = np.abs(column) < LARGEST_VALUE
            if given.any():
                column[given] = self._screened(signal, t[given], column[given])
        return result

    def chunks(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Screens a recording whose chunks are its stamps and its values."""
        for t, values in chunks:
            stamps = np.asarray(t, float)
            yield stamps, self.chunk(stamps, np.asarray(values, float))

    def adopt(self, faults: Iterable[Fault], timeline: Timeline) -> None:
        """Adds new faults. Their rules also apply to the samples that already wait in the timeline."""
        waiting = timeline.rows[: timeline.size]
        for fault in faults:
            self.add(fault)
            given = ~np.isnan(waiting[:, 1 + fault.signal])
            if fault.rule and given.any():
                t, values = waiting[given, 0], waiting[given, 1 + fault.signal]
                values, count = self._signals[fault.signal].apply([fault.rule], t, values, Previous())
                waiting[given, 1 + fault.signal] = values
                self.left_out[fault.signal] += count
                timeline.changed = 0
        self.prepare(timeline)

    def prepare(self, timeline: Timeline) -> None:
        """Tells the timeline what the silences of the outputs mean."""
        for fault in self.faults:
            if fault.rule:
                timeline.allow_silences_of(fault.rule.silence)
            if fault.rule and fault.rule.fills_down:
                timeline.fill_down(fault.signal)

    def blind(self, taken: Taken) -> np.ndarray:
        """Tells for the timeline's next rows whether an input is unknown, or an invalid output was passed on.

        A row in which an input first turns invalid is not blind. An output that has that input in its
        equation is erased there.
        """
        blind = taken.in_dropout
        outputs = taken.rows[:, 1 + self._inputs : 1 + len(self._signals)]
        for k, signal in enumerate(self._signals):
            if not signal.rules:
                continue
            unknown, is_invalid = signal.unknown(taken.rows[:, 0], taken.given[:, k])
            blind = blind | unknown
            if k < self._inputs:
                outputs[np.ix_(is_invalid & ~unknown, self._model.plant.feedthrough[:, k])] = np.nan
        return blind

    def _screened(self, signal: int, t: np.ndarray, values: np.ndarray) -> np.ndarray:
        result, count = self._signals[signal].screened(t, values)
        self.left_out[signal] += count
        return result


class _SignalScreen:
    previous: Previous
    is_near: bool
    """Whether the last reading was not far outside the range."""

    def __init__(self, signal: int, expected: Range, is_input: bool) -> None:
        self._signal = signal
        self._expected = expected
        self._is_input = is_input
        self.low = expected.middle - FAR_HALF_RANGES * expected.half
        self.high = expected.middle + FAR_HALF_RANGES * expected.half
        self.faults: list[Fault] = []
        self.rules: list[Rule] = []
        self._last_leap = math.nan
        """The far value that the signal last leapt to, or from."""
        self.restart_time()

    def restart_time(self) -> None:
        self.previous = Previous()
        self.is_near = True
        self._invalid_stamps: list[float] = []
        """Of the invalid samples that may still spoil the rows to come."""
        self._last_sample = -math.inf
        """The stamp of the last sample among the rows so far."""

    def add(self, fault: Fault) -> None:
        self.faults = [*(other for other in self.faults if not fault.replaces(other)), fault]
        self.rules = [fault.rule for fault in self.faults if fault.rule]

    def admits_at_once(self, t: float, value: float) -> bool:
        """Takes one sample if it is plainly valid, as most are. That is far quicker than `screened`."""
        if not (self.is_near and self.low < value < self.high):
            return False
        for rule in self.rules:
            if not rule.admits(value, self.previous):
                return False
        if value != self.previous.value:
            self.previous = Previous(value, t)
        return True

    def screened(self, t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, int]:
        """Returns the next samples with NaN for those that are left out, and how many are invalid."""
        previous = self.previous
        is_far = (values <= self.low) | (values >= self.high)
        if is_far.any() or not self.is_near:
            self._look_for_a_code(values)
        self.is_near = not is_far[-1]
        self.previous = Previous(float(values[-1]), float(held_since(t, values, previous)[-1]))
        return self.apply(self.rules, t, values, previous)

    def apply(
        self, rules: list[Rule], t: np.ndarray, values: np.ndarray, previous: Previous
    ) -> tuple[np.ndarray, int]:
        """Returns the samples as those rules leave them, and how many are invalid."""
        result = values
        invalid = np.zeros(len(t), bool)
        for rule in rules:
            invalid |= rule.rules_out(values, previous)
            result = np.where(rule.hides(t, values, previous), np.nan, result)
        # An output that is hidden is just missing, and spoils no row.
        spoiling = invalid if self._is_input else invalid & ~np.isnan(result)
        if len(self._invalid_stamps) < MAX_ROWS:
            for stamp in t[spoiling].tolist():
                insort(self._invalid_stamps, stamp)
        return result, int(invalid.sum())

    def unknown(self, t: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tells for the next rows whether this signal is unknown, and whether its sample there was invalid.

        `given` says where it has a sample.
        """
        last_sample = np.maximum.accumulate(np.where(given, t, self._last_sample))
        self._last_sample = float(last_sample[-1])
        reached = bisect_right(self._invalid_stamps, t[-1])
        invalid = np.array(self._invalid_stamps[:reached])
        # Of these, only the first since the last sample bears on the rows to come.
        self._invalid_stamps[:reached] = invalid[invalid >= self._last_sample][:1].tolist()
        max_age = min(rule.max_age for rule in self.rules)
        return unknown_rows(t, last_sample, invalid, max_age), np.isin(t, invalid)

    def _look_for_a_code(self, values: np.ndarray) -> None:
        """A state cannot leap between its range and far outside. So a value there that repeats is a code."""
        before = values_before(values, self.previous)
        distance = self._expected.half_ranges(values)
        distance_before = self._expected.half_ranges(before)
        leaps_out = (distance_before <= 1) & (distance >= FAR_HALF_RANGES)
        leaps_back = (distance <= 1) & (distance_before >= FAR_HALF_RANGES)
        candidates = [self._last_leap, *values[leaps_out].tolist(), *before[leaps_back].tolist()]
        for value in dict.fromkeys(candidates):
            seen_earlier = value in (self._last_leap, self.previous.value)
            if np.count_nonzero(values == value) + seen_earlier > 1 and self._is_new_code(value):
                self.add(Fault(self._signal, Cause.CODE, (value,), Rule(Valid(codes=(value,)))))
        self._last_leap = candidates[-1]

    def _is_new_code(self, value: float) -> bool:
        codes = sum(fault.cause is Cause.CODE for fault in self.faults)
        is_known = any(rule.valid.rules_out(np.array([value]))[0] for rule in self.rules)
        return codes < MAX_FAR_CODES and not is_known


def unknown_rows(t: np.ndarray, last_sample: np.ndarray, invalid: np.ndarray, max_age: float) -> np.ndarray:
    """Tells for each row whether a signal is unknown, from the stamp of its last sample at each.

    `invalid` has the rising stamps of its invalid samples. One that was kept from the filter leaves the last
    valid value in its place, which is good enough for one step.
    """
    first_invalid = np.append(invalid, np.inf)[np.searchsorted(invalid, last_sample)]
    was_passed_on = first_invalid == last_sample
    is_too_old = (t - last_sample > max_age) & (last_sample > -np.inf)
    return np.asarray(was_passed_on | (t > first_invalid) | is_too_old)

"""Recognises samples that have been seen before, as those of a looped bag or of a copied recording are.

A real signal never repeats itself to five digits for long. So a fingerprint of its last few changes tells
where the same samples come again, whatever their stamps. A few fingerprints per window are kept, and that of
every new sample is looked up among them.
"""

import math
from array import array
from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from ...model.model import Model

CHANGES_PER_FINGERPRINT = 24
"""So many changes of even a coarse signal do not repeat by chance."""
CHANGES_PER_SHORT_FINGERPRINT = 8
"""So few are often whole in a copy that has lost samples. They are evidence only in a signal with noise."""
MIN_NOISE_FOR_SHORT_EVIDENCE = 8.0
"""In counts. A short fingerprint then holds 40 bits of chance."""
MIN_NOISE_FOR_NO_TRUE_REPEAT = 1.0
"""In counts. With less, as in a simulation, a periodic motion can give the same samples again."""
KEPT_PER_WINDOW = 8
"""For each signal. So many find the start of a repeat soon, and bear a few lost samples."""
MAX_FINGERPRINTS = 200_000
"""Five to seven hours of two signals, or half an hour of a six-joint arm."""
_DROPPED_BITS = 37
"""Of a double's 52, so that a value still matches after it was exported with fewer digits."""
_FINGERPRINT_BITS = 48
"""Few enough for a double to hold them."""
_WEIGHTS = np.random.RandomState(0).randint(0, 2**63, CHANGES_PER_FINGERPRINT, np.uint64) * 2 + 1
"""They are part of the formats of saved states and written models."""
_LEAST_SAMPLES_FOR_NOISE = 16
_MIN_SIGN_CHANGES_OF_NOISE = 0.6
"""White noise's fourth difference changes sign at 80% of the samples, and a smooth signal's at few."""
_MEDIAN_FOURTH_DIFFERENCE = 0.6745 * math.sqrt(70)
"""Its median size, in σ of white noise."""


@dataclass(frozen=True, eq=False)
class SeenRecord:
    """What `SeenSamples` needs after a restart."""

    fingerprints: np.ndarray
    rows: int
    prior_rows: int


class _Signal:
    """Follows one signal's changes of value."""

    def __init__(self) -> None:
        self._value = np.zeros(1, np.uint64)
        self._samples = self._changed_at = 0
        self._changes = np.zeros(0, np.uint64)
        self.rows = np.zeros(0, int)
        """Of the latest changes."""
        self.known_at = self.evident_at = -math.inf
        """The last row with a known fingerprint; and with one that chance could not have given."""
        self.kept_until = 0

    def add(self, rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows at which it changes; and for each, the changes that lead up to it, as a row of codes."""
        rounded = ((values + 0.0).view(np.uint64) + np.uint64(1 << _DROPPED_BITS - 1)) >> np.uint64(
            _DROPPED_BITS
        )
        changed = np.flatnonzero(rounded != np.concatenate([self._value, rounded[:-1]]))
        changed_at = np.concatenate([[self._changed_at], self._samples + changed])
        held_for = (changed_at[1:] - changed_at[:-1]).astype(np.uint64)
        if len(changed):
            self._value, self._changed_at = rounded[-1:], self._samples + int(changed[-1])
        self._samples += len(values)
        changes = np.concatenate([self._changes, rounded[changed] + (held_for << np.uint64(32))])
        rows = np.concatenate([self.rows, rows[changed]])
        self._changes, self.rows = changes[1 - CHANGES_PER_FINGERPRINT :], rows[1 - CHANGES_PER_FINGERPRINT :]
        if len(changes) < CHANGES_PER_FINGERPRINT:
            return rows[:0], np.zeros((0, CHANGES_PER_FINGERPRINT), np.uint64)
        # A sliding window, without the checks that make NumPy's own slow on so few rows.
        shape = (len(changes) - CHANGES_PER_FINGERPRINT + 1, CHANGES_PER_FINGERPRINT)
        histories: np.ndarray = np.ndarray(shape, np.uint64, changes.data, strides=2 * changes.strides)
        return rows[CHANGES_PER_FINGERPRINT - 1 :], histories

    def busy_since(self, row: int) -> bool:
        """Whether it has changed often enough since that row for a whole fingerprint."""
        return len(self.rows) == CHANGES_PER_FINGERPRINT - 1 and self.rows[0] >= row


class SeenSamples:
    """New fingerprints wait until `commit`, so that a caller decides from when on a repeat counts as one."""

    def __init__(self, model: Model, most: float = MAX_FINGERPRINTS) -> None:
        self._signals = [_Signal() for _ in model.signals]
        self._first_output, self._most = len(model.inputs), most
        self.window_rows = round(model.default_window * model.sample_rate)
        self._of_the_prior = frozenset(model.learning.learned_from)
        self._rows = self._prior_rows = 0
        """All so far; and those from the first of the prior's fingerprints to the last."""
        self.noisy = False
        """Whether an output's latest samples had noise, so that the plant cannot truly repeat them."""
        self._prior_met_at: int | None = None
        self._kept = array("d")
        """In order. Those that are no evidence by themselves are negative."""
        self._committed = 0
        self._known: dict[int, bool] = {}
        """The committed ones, each with whether it is evidence."""

    def repeats(self, samples: np.ndarray) -> bool:
        """Takes the next rows, with a column per signal and NaN for no sample. Returns whether they are old.

        They are if an output repeats itself and no busy signal is new. A replayed command is not enough.
        """
        rows = self._rows + np.arange(len(samples))
        self._rows += len(samples)
        self.noisy = False
        for column, signal in enumerate(self._signals):
            given = ~np.isnan(samples[:, column])
            changed_at, histories = signal.add(rows[given], samples[given, column])
            if not len(changed_at):
                continue
            is_output = column >= self._first_output
            noise = _noise_in_counts(samples[given, column]) if is_output else 0.0
            self.noisy |= noise >= MIN_NOISE_FOR_NO_TRUE_REPEAT
            self._take(signal, changed_at, histories, is_output, noise)
        lately = self._rows - max(len(samples), self.window_rows)
        repeating = any(signal.evident_at >= lately for signal in self._signals)
        new = any(signal.busy_since(lately) and signal.known_at < lately for signal in self._signals)
        return repeating and not new

    @property
    def prior_share(self) -> float | None:
        """The share of the samples that the model's priors were learned from; None where it does not say."""
        return self._prior_rows / max(self._rows, 1) if self._of_the_prior else None

    def commit(self) -> None:
        if len(self._kept) > self._most:
            del self._kept[: len(self._kept) // 2]
            self._committed, self._known = 0, {}
        self._known.update((int(abs(one)), one > 0) for one in self._kept[self._committed :])
        self._committed = len(self._kept)

    def forget(self) -> None:
        """Forgets the committed samples, as the learner has."""
        del self._kept[: self._committed]
        self._committed, self._known = 0, {}
        self.start_anew()

    def start_anew(self) -> None:
        """The next samples are judged by themselves, whatever the last ones were."""
        for signal in self._signals:
            signal.known_at = signal.evident_at = -math.inf

    def include(self, other: "SeenSamples") -> None:
        """For when the samples that the `other` has seen join these in one fit."""
        self._kept.extend(other._kept)
        self._rows += other._rows
        self._prior_rows += other._prior_rows

    def evidence(self) -> list[int]:
        """The fingerprints of the outputs by which these samples can be known elsewhere."""
        return [int(one) for one in self._kept if one > 0]

    def record(self) -> SeenRecord:
        return SeenRecord(np.array(self._kept), self._rows, self._prior_rows)

    def restore(self, record: SeenRecord) -> None:
        self._kept = array("d", record.fingerprints.tolist())
        self._rows = record.rows
        self._prior_rows = record.prior_rows
        self.commit()

    def _take(
        self, signal: _Signal, rows: np.ndarray, histories: np.ndarray, is_output: bool, noise: float
    ) -> None:
        short = _fingerprints(histories[:, -CHANGES_PER_SHORT_FINGERPRINT:])
        long = _fingerprints(histories) if is_output else []
        for fingerprints in filter(None, (short, long)):
            self._look_up(signal, rows, fingerprints)
        spacing = max(self.window_rows // KEPT_PER_WINDOW, 1)
        while (k := int(rows.searchsorted(signal.kept_until))) < len(rows):
            signal.kept_until = int(rows[k]) + spacing
            matched_at = signal.evident_at if is_output else signal.known_at
            if matched_at >= rows[k] - spacing:
                continue
            if noise >= MIN_NOISE_FOR_SHORT_EVIDENCE:
                self._kept.append(short[k])
                continue
            self._kept.append(-short[k])
            # A count that flickers in a steady rhythm does repeat by chance.
            if is_output and len(set(histories[k].tolist())) > CHANGES_PER_FINGERPRINT // 2:
                self._kept.append(long[k])

    def _look_up(self, signal: _Signal, rows: np.ndarray, fingerprints: list[int]) -> None:
        for row, _ in _matches(rows, fingerprints, self._of_the_prior):
            last = row - 1 if self._prior_met_at is None else self._prior_met_at
            self._prior_rows += max(row - last, 0)
            self._prior_met_at = max(row, last)
        for row, fingerprint in _matches(rows, fingerprints, self._known.keys()):
            signal.known_at = max(signal.known_at, row)
            if self._known[fingerprint]:
                signal.evident_at = max(signal.evident_at, row)


def _fingerprints(histories: np.ndarray) -> list[int]:
    hashes = histories @ _WEIGHTS[: histories.shape[1]]
    return (hashes >> np.uint64(64 - _FINGERPRINT_BITS)).tolist()


def _noise_in_counts(values: np.ndarray) -> float:
    """White noise's σ, over the larger of the sensor's count and the fingerprints' own resolution."""
    if len(values) < _LEAST_SAMPLES_FOR_NOISE:
        return 0.0
    differences = np.diff(values, 4)
    sign_changes = np.count_nonzero(differences[1:] * differences[:-1] < 0)
    if sign_changes / (len(differences) - 1) < _MIN_SIGN_CHANGES_OF_NOISE:
        return 0.0
    ordered = np.sort(values)
    gaps = ordered[1:] - ordered[:-1]
    resolution = max(-ordered[0], ordered[-1]) * 2.0 ** (_DROPPED_BITS - 52)
    count = max(gaps[gaps > 0].min(), resolution)
    sizes = np.sort(np.abs(differences))
    median = (sizes[(len(sizes) - 1) // 2] + sizes[len(sizes) // 2]) / 2
    return float(median / _MEDIAN_FOURTH_DIFFERENCE / count)


def _matches(rows: np.ndarray, fingerprints: list[int], among: Set[int]) -> list[tuple[int, int]]:
    if not among or among.isdisjoint(fingerprints):
        return []
    return [(row, one) for row, one in zip(rows.tolist(), fingerprints, strict=True) if one in among]

"""What the samples alone suggest may be wrong with a signal. A healthy plant gives such suspects too."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.valid import Valid
from .bands import upper_band
from .excerpt import Excerpt, Samples
from .faults import Cause, Fault, Rule
from .scales import Range

MIN_SAMPLES = 25
"""A signal with fewer in the excerpt is not examined."""
MIN_CODE_SAMPLES = 3
"""Fewer samples of one value are spikes, which the learner drops anyway."""
MIN_NEAR_SHARE = 0.25
"""A value stands out by being outside the range only if this share of the samples is inside."""
LONG_RUN_RATIO = 3.0
"""A value that comes only once stands out if it lasts this many times as long as the usual one."""
LEAP_RATIO = 3.0
"""A step is a leap where it is this many times as large as the signal's other steps."""
ROUNDING_SHARE = 1e-9
"""A step below this share of the largest is a driver's rounding, and no count of its sensor."""
LEAP_NEIGHBOURS = 3
"""The end of a freeze is compared with this many changes on each side."""
MIN_LIMIT_VISITS = 2
"""A signal that repeats its values must come to its highest or lowest this often, or that may be a rest."""
LIMIT_PILE_RATIO = 2.0
"""It must also have this many times as many samples there as at any of the `LIMIT_NEIGHBOURS` next values."""
LIMIT_NEIGHBOURS = 3
MAX_LIMIT_GAP_SHARE = 0.05
"""The next value is within this share of the signal's span from a limit. A code stands apart."""
MIN_CHANGING_SHARE = 0.5
"""A signal changes often if it does in more than this share of its samples. Its repeats then stand out."""
MIN_FROZEN_SHARE = 0.5
"""An input may freeze only if more than this share of its repeats ends in a leap."""
SILENCE_INTERVALS = 1.5
"""An input is silent once it has had no sample for this many of its usual intervals."""
MIN_SILENT_ROWS = 8


class Suspect(NamedTuple):
    fault: Fault
    """As it would be if it were confirmed."""
    evidence: np.ndarray
    """For each row of the excerpt, whether it has one of the samples that raised the suspicion."""
    strength: float
    """It grows with the evidence. Only those of one signal and cause can be compared."""


class Runs(NamedTuple):
    """A run is a value and its repeats. Each array has an entry per run."""

    values: np.ndarray
    lengths: np.ndarray
    entries: np.ndarray
    """The size of the step that leads to it, or 0 for the first."""
    exits: np.ndarray
    """That of the step that ends it, or 0 for the last."""

    @property
    def usual_length(self) -> float:
        """It is more than 1 for a coarse sensor, and for a driver that sends each value several times."""
        return float(np.median(self.lengths))

    @property
    def changes_often(self) -> bool:
        """Whether most values differ from the one before, apart from those of the longest run's value."""
        others = self.values != self.values[self.lengths.argmax()]
        return bool(others.sum() > MIN_CHANGING_SHARE * self.lengths[others].sum())

    def are_most_repeats(self, chosen: np.ndarray) -> bool:
        """Tells whether the `chosen` runs hold most of the repeats, so that the signal has few of its own."""
        repeats = self.lengths - 1
        return bool(repeats[chosen].sum() > MIN_FROZEN_SHARE * repeats.sum())

    @staticmethod
    def of(values: np.ndarray) -> "Runs":
        firsts = np.flatnonzero(np.diff(values, prepend=np.nan))
        steps = np.abs(np.diff(values[firsts]))
        lengths = np.diff(firsts, append=len(values))
        return Runs(values[firsts], lengths, np.append(0.0, steps), np.append(steps, 0.0))


def suspects_of(excerpt: Excerpt, signal: int, expected: Range) -> Iterator[Suspect]:
    samples = excerpt.samples(signal)
    if len(samples.values) < MIN_SAMPLES:
        return
    search = _Search(excerpt, signal, samples, expected)
    for find in (search.encoding, search.code, search.limits, search.freezes, search.silences):
        if suspect := find():
            yield suspect


class _Search:
    def __init__(self, excerpt: Excerpt, signal: int, samples: Samples, expected: Range) -> None:
        self._excerpt = excerpt
        self._signal = signal
        self._samples = samples
        self._expected = expected
        self._runs = Runs.of(samples.values)
        self._declared = list(excerpt.model.signals.values())[signal]
        self._is_input = signal < len(excerpt.model.inputs)
        self._changes_often = self._runs.changes_often
        self._levels, self._level_of_run = np.unique(self._runs.values, return_inverse=True)
        """The signal's different values in rising order, and the place of each run's among them."""
        self._counts = np.bincount(self._level_of_run, self._runs.lengths)
        """The number of samples at each level."""
        self._visits = np.bincount(self._level_of_run)
        """The number of runs at each level."""
        self._limits = self._piled_up_ends()
        self._filtered_after = 0.0 if self._is_input else np.inf
        """An input that clips or freezes is still the best guess that the filter can have."""

    def encoding(self) -> Suspect | None:
        """A second band of values, outside the range, in a signal whose raw values are never negative."""
        band = upper_band(self._declared, self._samples.values)
        if band is None or self._expected.half_ranges(np.array(band.ends)).min() <= 1:
            return None
        fault = Fault(self._signal, Cause.ENCODING, band.ends, Rule(band.valid))
        in_the_band = band.valid.rules_out(self._runs.values)
        return self._suspect(fault, in_the_band, self._runs.lengths[in_the_band].sum())

    def code(self) -> Suspect | None:
        """The one value that the signal leaps to, and back from, the most."""
        runs = self._runs
        values = self._levels
        which = self._level_of_run
        counts = self._counts
        if counts.max() < MIN_CODE_SAMPLES:
            return None
        is_far = self._expected.half_ranges(values) > 1
        if counts[~is_far].sum() < MIN_NEAR_SHARE * counts.sum():  # the range says nothing of this signal
            is_far[:] = False
        # Outside the range one leap is enough, since the signal may not have come back yet.
        leaps = np.where(
            is_far[which], np.maximum(runs.entries, runs.exits), np.minimum(runs.entries, runs.exits)
        )
        comes_back = self._visits > 1
        lasts_long = counts > LONG_RUN_RATIO * runs.usual_length
        is_possible = (counts >= MIN_CODE_SAMPLES) & (is_far | comes_back | lasts_long)
        if self._is_input:
            # Each step of a command is a leap, so one visit says nothing, and nor does one of its levels.
            is_special = (values == self._declared.scaled(0.0)) | self._changes_often
            is_possible &= is_far | (comes_back & is_special)
        scores = np.where(is_possible, np.bincount(which, leaps**2), 0.0)
        if not scores.any():
            return None
        code = float(values[scores.argmax()])
        at_the_code = runs.values == code
        other_steps = np.diff(self._samples.values[self._samples.values != code])
        least_leap = LEAP_RATIO * np.sqrt(np.mean(other_steps**2)) if other_steps.any() else np.inf
        if not self._is_input:  # a coarse sensor's count is no leap
            count = runs.entries[runs.entries > ROUNDING_SHARE * runs.entries.max()].min()
            least_leap = max(least_leap, LEAP_RATIO * count)
        elif least_leap < np.inf and code not in self._limits:
            least_leap = 0.0
        leapt_to = at_the_code & (leaps > least_leap)
        if runs.lengths[leapt_to].sum() < MIN_CODE_SAMPLES:
            return None
        fault = Fault(self._signal, Cause.CODE, (code,), Rule(Valid(codes=(code,))))
        return self._suspect(fault, leapt_to, scores.max())

    def limits(self) -> Suspect | None:
        """A highest or a lowest value on which the samples pile up."""
        runs = self._runs
        limits = self._limits
        if not limits:
            return None
        at_a_limit = np.isin(runs.values, limits)
        rule = Rule(Valid(codes=tuple(limits)), filtered_after=self._filtered_after)
        fault = Fault(self._signal, Cause.CLIPS, tuple(limits), rule)
        suspect = self._suspect(fault, at_a_limit, runs.lengths[at_a_limit].sum())
        frozen = self.freezes()
        if frozen and frozen.evidence[suspect.evidence].all():  # it just froze at its highest or lowest
            return None
        return suspect

    def freezes(self) -> Suspect | None:
        """Repeats that end in a leap, as the signal catches up."""
        runs = self._runs
        if getattr(self._declared, "skip_repeats", False) or runs.lengths.max() <= LONG_RUN_RATIO:
            return None
        long_runs = np.flatnonzero(runs.lengths > LONG_RUN_RATIO * runs.usual_length)
        padded = np.pad(runs.exits, LEAP_NEIGHBOURS)
        around = np.lib.stride_tricks.sliding_window_view(padded, 2 * LEAP_NEIGHBOURS + 1)[long_runs]
        neighbours = np.delete(around, LEAP_NEIGHBOURS, axis=1).max(axis=1)
        frozen = np.zeros(len(runs.lengths), bool)
        frozen[long_runs] = (runs.exits[long_runs] > LEAP_RATIO * neighbours) & (neighbours > 0)
        if not frozen.any():
            return None
        if self._is_input and not (self._changes_often and runs.are_most_repeats(frozen)):  # a staircase
            return None
        fault = Fault(
            self._signal, Cause.FREEZES, rule=Rule(repeats=True, filtered_after=self._filtered_after)
        )
        return self._suspect(fault, frozen, (runs.exits[frozen] ** 2).sum())

    def silences(self) -> Suspect | None:
        """Times in which an input has no samples, although it usually has."""
        if not self._is_input or getattr(self._declared, "timeout", None):
            return None
        excerpt = self._excerpt
        max_age = SILENCE_INTERVALS * float(np.median(np.diff(self._samples.t)))
        silent = (excerpt.ages()[:, self._signal] > max_age) & ~excerpt.blind
        if silent.sum() < MIN_SILENT_ROWS:
            return None
        fault = Fault(self._signal, Cause.SILENT, rule=Rule(max_age=max_age))
        return Suspect(fault, silent, float(silent.sum()))

    def _piled_up_ends(self) -> list[float]:
        values = self._levels
        if len(values) <= 2 * LIMIT_NEIGHBOURS:
            return []
        counts = self._counts
        limits = []
        for end, inward in ((0, 1), (-1, -1)):
            neighbours = counts[end + inward * np.arange(1, 1 + LIMIT_NEIGHBOURS)]
            piles_up = counts[end] > LIMIT_PILE_RATIO * neighbours.max()
            may_be_a_rest = self._visits[end] < MIN_LIMIT_VISITS and not self._changes_often
            is_approached = abs(values[end] - values[end + inward]) < MAX_LIMIT_GAP_SHARE * np.ptp(values)
            if piles_up and is_approached and not may_be_a_rest:
                limits.append(float(values[end]))
        return limits

    def _suspect(self, fault: Fault, runs: np.ndarray, strength: float) -> Suspect:
        """`runs` tells for each run whether it is evidence."""
        evidence = np.zeros(len(self._excerpt), bool)
        evidence[self._samples.rows] = np.repeat(runs, self._runs.lengths)
        return Suspect(fault, evidence, float(strength))

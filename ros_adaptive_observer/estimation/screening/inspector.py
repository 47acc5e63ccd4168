"""Keeps an excerpt of the latest rows, and examines it now and then. It needs no tracker and no learner."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ..data.timeline import Taken
from ..identification.fit import Fit
from ..identification.replayer import Replayer
from ..work import Work, in_the_background
from .bench import MIN_ROWS
from .excerpt import Excerpt
from .faults import Cause, Fault
from .input_trial import try_input
from .misreadings import SILENCE_MARGIN_RATIO, Misreadings
from .output_trial import lacks_its_sign, try_outputs
from .suspects import MIN_SAMPLES, Runs, Suspect, suspects_of

MIN_EXCERPT_ROWS = 4000
MIN_EXCERPT_WINDOWS = 4
"""The excerpt holds that many rows, or this many default windows if that is more."""
INSPECTION_GROWTH_RATIO = 1.9
"""An inspection is due when the rows have grown by this factor, or when half of the excerpt is new.

It is a little under 2, so that one comes just before a parameter can first be `converged`."""
RETRIAL_ROWS_RATIO = 1.9
RETRIAL_STRENGTH_RATIO = 4.0
"""A suspect that was cleared is tried again once the rows, or its strength, have grown by these factors."""
MAX_INPUT_TRIALS = 4
"""In one inspection, since each needs fits of its own. The other suspects wait for the next."""
MAX_ROUNDS = 4
"""One fault can hide another, so an inspection goes on from each that it finds."""
NEAR_ZERO_SHARE = 0.02
"""An output that lacks its sign comes within this share of its largest value of 0."""


class Findings(NamedTuple):
    faults: list[Fault]
    refuted: list[Fault]
    """Known faults with no rule, which the excerpt contradicts."""
    first_row: int
    """The first row that the new rules bear on, in the count of all that the inspector has been given."""


class _Trial(NamedTuple):
    rows: int
    strength: float


class Inspector:
    rows: int
    """How many it has been given."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._misreadings = Misreadings(model)
        self._replayer: Replayer | None = None
        window_rows = round(model.default_window * model.sample_rate)
        self._most_rows = max(MIN_EXCERPT_ROWS, MIN_EXCERPT_WINDOWS * window_rows)
        self._next_inspection = max(window_rows, MIN_ROWS)
        self._inspected = 0
        self._last_trials: dict[tuple[int, Cause], _Trial] = {}
        self.rows = 0
        self.clear()

    def clear(self) -> None:
        """Drops the excerpt."""
        self._excerpt = Excerpt.empty(self._model)
        self._new_parts: list[Excerpt] = []
        self._new_rows = 0

    @property
    def first_row(self) -> int:
        """No inspection will look at a row before this one."""
        return max(self.rows - self._most_rows, 0)

    @property
    def rows_until_due(self) -> int:
        return self._next_inspection - self.rows

    @property
    def has_new_rows(self) -> bool:
        return self.rows > self._inspected

    def add(self, taken: Taken, blind: np.ndarray) -> None:
        inputs = len(self._model.inputs)
        values = taken.rows[:, 1 : 1 + len(self._model.signals)].copy()
        values[:, :inputs][~taken.given[:, :inputs]] = np.nan  # the timeline has interpolated some
        self._new_parts.append(replace(self._excerpt, t=taken.rows[:, 0].copy(), values=values, blind=blind))
        self._new_rows += len(values)
        self.rows += len(values)
        if self._new_rows > self._most_rows:
            self._gather()

    def apply(self, faults: Sequence[Fault]) -> None:
        """Applies the rules of new faults to the rows that it holds."""
        self._gather()
        self._excerpt = self._excerpt.screened(faults)

    def inspect(self, known: Sequence[Fault]) -> Work[Findings]:
        """Returns the faults that the excerpt shows, as it is at this call, and that are not `known`."""
        self._gather()
        self._inspected = self.rows
        self._next_inspection = min(
            math.ceil(INSPECTION_GROWTH_RATIO * self.rows), self.rows + self._most_rows // 2
        )
        return self._inspection(self._excerpt, list(known))

    def _gather(self) -> None:
        self._excerpt = self._excerpt.followed_by(self._new_parts, self._most_rows)
        self._new_parts = []
        self._new_rows = 0

    def _inspection(self, original: Excerpt, known: list[Fault]) -> Work[Findings]:
        rows_before = self._inspected - len(original)
        yield None
        refuted = [fault for fault in known if self._is_refuted(original, fault)]
        known = [fault for fault in known if fault not in refuted]
        found = _new_ones(self._misreadings.before_the_trials(original), known)
        excerpt = original.screened(found)
        for _ in range(MAX_ROUNDS):
            confirmed = yield from self._trials(excerpt, [*known, *found])
            if not confirmed:
                break
            found += confirmed
            excerpt = excerpt.screened(confirmed)
        yield None
        found += self._misreadings.far_signals(excerpt, [*known, *found])
        if excerpt is original:
            return Findings(found, refuted, rows_before + len(original))
        same = np.isclose(excerpt.values, original.values, rtol=0, atol=0, equal_nan=True)
        changed = np.flatnonzero(~same.all(axis=1) | (excerpt.blind != original.blind))
        return Findings(found, refuted, rows_before + int(changed.min(initial=len(original))))

    def _is_refuted(self, excerpt: Excerpt, fault: Fault) -> bool:
        samples = excerpt.samples(fault.signal)
        if fault.cause is Cause.NO_SIGN and len(samples.values):
            return bool(samples.values.min() < -NEAR_ZERO_SHARE * samples.values.max())
        return fault.cause is Cause.UNIT and self._misreadings.has_far_codes(fault.signal, samples)

    def _trials(self, excerpt: Excerpt, known: list[Fault]) -> Work[list[Fault]]:
        """Returns the first faults that trials confirm."""
        if any(fault.cause is Cause.WRAPS or fault.spoils_the_fit for fault in known):
            return []  # no fit can explain such data
        suspects: list[Suspect] = []
        for signal, expected in enumerate(self._misreadings.ranges):
            yield None
            suspects += suspects_of(excerpt, signal, expected)
        inputs = len(self._model.inputs)
        of_outputs = [suspect for suspect in suspects if suspect.fault.signal >= inputs]
        of_inputs = [
            suspect for suspect in suspects if suspect.fault.signal < inputs and self._is_due(suspect)
        ]
        of_signs = [suspect for suspect in self._never_negative(excerpt) if self._is_due(suspect)]
        if not (of_inputs or of_signs or any(map(self._is_due, of_outputs))):
            return []
        if self._replayer is None:
            self._replayer = yield from in_the_background(lambda: Replayer(self._model))

        verdicts = yield from try_outputs(self._replayer, excerpt, of_outputs)
        if verdicts.confirmed:
            confirmed = [suspect for suspect in of_outputs if suspect.fault in verdicts.confirmed]
            return [self._limited(excerpt, one.fault, one.evidence) for one in _without_overlaps(confirmed)]
        self._note(of_outputs)
        if verdicts.fit and verdicts.fit.white:  # there is nothing left to explain
            self._note([*of_inputs, *of_signs])
            return []
        excerpt = excerpt.screened(suspect.fault for suspect in of_outputs)
        return (
            yield from self._single_trials(
                self._replayer, verdicts.fit, excerpt, [*of_inputs[:MAX_INPUT_TRIALS], *of_signs]
            )
        )

    def _single_trials(
        self, replayer: Replayer, fit: Fit | None, excerpt: Excerpt, suspects: list[Suspect]
    ) -> Work[list[Fault]]:
        """`fit` is to the whole excerpt, or None where that has failed."""
        for suspect in suspects:
            if suspect.fault.cause is Cause.NO_SIGN:
                if fit and (yield from lacks_its_sign(fit, excerpt, suspect.fault.signal)):
                    return [suspect.fault]
            elif fault := (yield from try_input(replayer, fit, excerpt, suspect.fault)):
                return [self._limited(excerpt, fault, suspect.evidence)]
            self._note([suspect])
        return []

    def _never_negative(self, excerpt: Excerpt) -> list[Suspect]:
        """Returns the outputs that turn back at 0, although their ranges go on below it."""
        suspects = []
        for signal in range(len(self._model.inputs), len(self._model.signals)):
            expected = self._misreadings.ranges[signal]
            values = excerpt.samples(signal).values
            if len(values) < MIN_SAMPLES or expected.middle >= expected.half / 2:
                continue
            if abs(values.min()) < NEAR_ZERO_SHARE * values.max():
                fault = Fault(signal, Cause.NO_SIGN, spoils_the_fit=True)
                suspects.append(Suspect(fault, np.zeros(len(excerpt), bool), strength=1.0))
        return suspects

    def _limited(self, excerpt: Excerpt, fault: Fault, evidence: np.ndarray) -> Fault:
        """Returns the fault with a rule that goes little further than its evidence."""
        if fault.rule is None or fault.cause is Cause.SILENT:
            return fault
        samples = excerpt.samples(fault.signal)
        if fault.cause is Cause.FREEZES and not Runs.of(samples.values).changes_often:
            return replace(fault, rule=None)  # most of its repeats are those of a coarse sensor
        longest = _longest_stretch(samples.t, evidence[samples.rows])
        allowed = SILENCE_MARGIN_RATIO * longest
        distances = self._misreadings.ranges[fault.signal].half_ranges(np.array(fault.figures))
        may_be_true = fault.cause in (Cause.CLIPS, Cause.FREEZES) or distances.max() <= 1
        is_output = fault.signal >= len(self._model.inputs)
        rule = replace(
            fault.rule,
            filtered_after=min(fault.rule.filtered_after, allowed if may_be_true else math.inf),
            silence=allowed + 2 * float(np.median(np.diff(samples.t))) if is_output else 0.0,
        )
        return replace(fault, rule=rule)

    def _is_due(self, suspect: Suspect) -> bool:
        last = self._last_trials.get((suspect.fault.signal, suspect.fault.cause))
        if last is None:
            return True
        has_grown = self._inspected >= RETRIAL_ROWS_RATIO * last.rows
        return has_grown or suspect.strength >= RETRIAL_STRENGTH_RATIO * last.strength

    def _note(self, cleared: Sequence[Suspect]) -> None:
        for suspect in cleared:
            self._last_trials[suspect.fault.signal, suspect.fault.cause] = _Trial(
                self._inspected, suspect.strength
            )


def _new_ones(faults: list[Fault], known: Sequence[Fault]) -> list[Fault]:
    """Returns the faults that are of another signal or cause than all the known ones."""
    kinds = {(fault.signal, fault.cause) for fault in known}
    return [fault for fault in faults if (fault.signal, fault.cause) not in kinds]


def _without_overlaps(suspects: list[Suspect]) -> list[Suspect]:
    """Of those of one signal, it keeps only the first. The next round shows whether the others remain."""
    return list({suspect.fault.signal: suspect for suspect in reversed(suspects)}.values())


def _longest_stretch(t: np.ndarray, marked: np.ndarray) -> float:
    """Returns the most seconds from a marked sample to the next that is not."""
    edges = np.diff(marked.astype(int), prepend=0, append=0)
    ends = np.minimum(np.flatnonzero(edges < 0), len(t) - 1)
    return float((t[ends] - t[np.flatnonzero(edges > 0)]).max())

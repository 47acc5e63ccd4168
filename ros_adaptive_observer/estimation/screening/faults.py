"""What can be wrong with a signal, and which of its samples that rules out."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...model.valid import Valid


class Cause(Enum):
    DECLARED = auto()
    """The model's `valid` rules the samples out."""
    CODE = auto()
    """One exact value stands for a failed read."""
    CLIPS = auto()
    FREEZES = auto()
    ENCODING = auto()
    """Negative values come as large positive ones."""
    SILENT = auto()
    """An input changes while it has no samples."""
    ON_CHANGE = auto()
    """A coarse output has a sample only when its reading changes."""
    UNIT = auto()
    WRAPS = auto()
    NO_SIGN = auto()


class Previous(NamedTuple):
    """A signal's last reading, whether it was valid or not."""

    value: float = math.nan
    since: float = -math.inf
    """When the signal took that value."""


@dataclass(frozen=True)
class Rule:
    """Which samples of one signal are no measurement."""

    valid: Valid = Valid()
    repeats: bool = False
    """Whether a value that equals the one before is invalid."""
    filtered_after: float = math.inf
    """An invalid value goes to the filter once it has stayed for so many seconds, as in a rest.

    It is 0 for an input whose invalid value is a better guess than its last valid one. It is never learned.
    """
    max_age: float = math.inf
    """An input is unknown once its last sample is older than this many seconds."""
    fills_down: bool = False
    """Whether an output that has no sample still has its last value."""
    silence: float = 0.0
    """The seconds for which the rule may leave an output without samples, and that is no gap."""

    def admits(self, value: float, previous: Previous) -> bool:
        """Tells quickly of one sample whether it is valid."""
        if self.repeats and value == previous.value:
            return False
        return self.valid.low <= value <= self.valid.high and value not in self.valid.codes

    def rules_out(self, values: np.ndarray, previous: Previous) -> np.ndarray:
        """Tells for each of a signal's next samples whether it is invalid."""
        invalid = self.valid.rules_out(values)
        if self.repeats:
            invalid |= values == values_before(values, previous)
        return invalid

    def hides(self, t: np.ndarray, values: np.ndarray, previous: Previous) -> np.ndarray:
        """Tells for each of a signal's next samples whether it is kept from the filter too."""
        return self.rules_out(values, previous) & (t - held_since(t, values, previous) < self.filtered_after)


@dataclass(frozen=True)
class Fault:
    signal: int
    """Its place in `model.signals`."""
    cause: Cause
    figures: tuple[float, ...] = ()
    """What the user is told, in the model's unit: a code, the limits, or the like. See wording.py."""
    rule: Rule | None = None
    """None where no rule can mend it, so that it is only named."""
    spoils_the_fit: bool = False
    """Whether no parameter can be trusted."""

    def replaces(self, other: "Fault") -> bool:
        """Tells whether this says all that an earlier fault does."""
        if other.signal != self.signal or other.cause is Cause.DECLARED:
            return False
        if other.cause not in (Cause.CODE, Cause.CLIPS):
            return other.cause is self.cause
        if self.rule is None or (other.cause, self.cause) == (Cause.CLIPS, Cause.CODE):
            return False
        return bool(self.rule.valid.rules_out(np.array(other.figures)).all())


def values_before(values: np.ndarray, previous: Previous) -> np.ndarray:
    """Returns the reading before each sample."""
    return np.append(previous.value, values[:-1])


def held_since(t: np.ndarray, values: np.ndarray, previous: Previous) -> np.ndarray:
    """Returns for each sample when the signal took its value."""
    changes = values != values_before(values, previous)
    return np.maximum.accumulate(np.where(changes, t, previous.since))

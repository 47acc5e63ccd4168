"""The `valid` key of a signal: which of a driver's readings are measurements."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .schema import number, sequence

MAX_CODES = 40
_FORMS = "Give [low, high], or the codes that are no measurement, as in {not: [0, -32.768]}."


@dataclass(frozen=True)
class Valid:
    """The values from `low` to `high`, with both ends, but for the `codes`."""

    low: float = -math.inf
    high: float = math.inf
    codes: tuple[float, ...] = ()

    def rules_out(self, values: np.ndarray) -> np.ndarray:
        """Tells for each value whether it is invalid. NaN is no sample, and so is not."""
        invalid = (values < self.low) | (values > self.high)
        for code in self.codes:
            invalid |= values == code
        return invalid

    def after(self, scaled: Callable[[float], float]) -> "Valid":
        """Returns the same set after a signal's scale and offset.

        A message may hold a number in single precision, so each also stands for its rounding to that.
        """
        if self.codes:
            return Valid(codes=tuple(scaled(one) for code in self.codes for one in _both_precisions(code)))
        ends = [scaled(one) for end in (self.low, self.high) for one in _both_precisions(end)]
        return Valid(min(ends), max(ends))


def _both_precisions(value: float) -> tuple[float, float]:
    with np.errstate(over="ignore"):
        return value, float(np.float32(value))


def read_valid(node: Any, path: str) -> Valid:
    if isinstance(node, dict) and list(node) == ["not"]:
        listed = node["not"] if isinstance(node["not"], list) else [node["not"]]
        codes = sequence(number, MAX_CODES)(listed, f"{path}.not")
        if not codes:
            raise InputError(f"{path}.not: the list is empty. {_FORMS}")
        return Valid(codes=codes)
    if not isinstance(node, list) or len(node) != 2:
        raise InputError(f"{path}: this is neither a range nor a list of codes. {_FORMS}")
    low, high = sequence(number, 2)(node, path)
    if not low < high:
        raise InputError(f"{path}: [{low:g}, {high:g}] is empty. Give the lower end first.")
    return Valid(low, high)

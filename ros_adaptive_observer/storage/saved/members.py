"""The members of a saved state are float arrays. This puts lists and text into them, and reads them back."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Arrays = dict[str, np.ndarray]
Values = dict[str, Any]
"""By key, anything that converts to a float array."""


def under(prefix: str, values: Values) -> Values:
    """The key "" stands for the prefix itself."""
    return {f"{prefix}.{key}".rstrip("."): value for key, value in values.items()}


def listed(key: str, items: Sequence[T], written: Callable[[T], Values]) -> Values:
    """`key` holds the length, and `key.0`, `key.1` and so on the items."""
    values: Values = {key: len(items)}
    for number, item in enumerate(items):
        values |= under(f"{key}.{number}", written(item))
    return values


def codes(text: str) -> np.ndarray:
    return np.array(list(text.encode()), float)


class Reader:
    """Reads the members under a prefix. Raises KeyError for a missing one, and ValueError for a wrong one."""

    def __init__(self, arrays: Mapping[str, np.ndarray], prefix: str = "") -> None:
        self._arrays = arrays
        self._prefix = prefix

    def under(self, key: str) -> "Reader":
        return Reader(self._arrays, self._full(key))

    def has(self, key: str) -> bool:
        return self._full(key) in self._arrays

    def array(
        self, key: str, shape: Sequence[int | None], may_be_nan: bool = False, may_be_infinite: bool = False
    ) -> np.ndarray:
        """None in `shape` allows any length."""
        key = self._full(key)
        array = np.array(self._arrays[key], float, order="C")
        lengths = zip(shape, array.shape, strict=False)
        if array.ndim != len(shape) or any(wanted not in (None, found) for wanted, found in lengths):
            raise ValueError(f"{key} has the shape {array.shape}")
        if (np.isnan(array).any() and not may_be_nan) or (np.isinf(array).any() and not may_be_infinite):
            raise ValueError(f"{key} is not finite")
        return array

    def number(self, key: str, may_be_infinite: bool = False) -> float:
        return float(self.array(key, (), may_be_infinite=may_be_infinite))

    def whole(self, key: str) -> int:
        return int(self.number(key))

    def flag(self, key: str) -> bool:
        return bool(self.number(key))

    def text(self, key: str) -> str:
        return self.array(key, (None,)).astype(np.uint8).tobytes().decode()

    def items(self, key: str, read: Callable[["Reader"], T]) -> tuple[T, ...]:
        """What `listed` wrote."""
        return tuple(read(self.under(f"{key}.{number}")) for number in range(self.whole(key)))

    def _full(self, key: str) -> str:
        return f"{self._prefix}.{key}".strip(".")

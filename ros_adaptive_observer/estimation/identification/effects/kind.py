"""What every kind of effect provides."""

from collections.abc import Callable
from typing import NamedTuple

from ....model.model import Model

Key = tuple[str, str]
"""An effect's kind and its signal."""
Ranges = dict[Key, tuple[float, float]]


class Kind(NamedTuple):
    name: str
    sentence: str
    """It has a place for the effect's `signal` and its `value`."""
    changes: Callable[[Model, str, float], dict[str, object]]
    """From the signal and the value, the changes to the model file that allow for it, by dotted path."""


def path_of(model: Model, signal: str) -> str:
    return f"inputs.{signal}" if signal in model.inputs else f"outputs.{signal}"

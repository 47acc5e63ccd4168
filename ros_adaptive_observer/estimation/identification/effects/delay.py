"""An input that acts later than its stamps say."""

from ....model.model import Model
from ...results import DELAY
from .kind import Kind, Ranges, path_of

MAX_DELAY_WINDOWS = 0.25
"""Of a default window. Anything slower is part of the plant."""
EVERY_INPUT = ""
"""The signal of a delay that all the inputs share, as those of one message do."""


def ranges(model: Model) -> Ranges:
    signals = [*model.inputs, EVERY_INPUT] if len(model.inputs) > 1 else list(model.inputs)
    return {(DELAY, signal): (0.0, MAX_DELAY_WINDOWS * model.default_window) for signal in signals}


def _changes(model: Model, signal: str, seconds: float) -> dict[str, object]:
    return {f"{path_of(model, signal)}.delay": float(f"{model.signals[signal].delay + seconds:.6g}")}


KIND = Kind(DELAY, "{signal} acts {value:.3g} s later than its stamps say.", _changes)

"""An output that passes a first-order filter in its sensor."""

from collections.abc import Collection

from ....model.model import Model
from ...results import LAG
from .kind import Kind, Ranges, path_of

MAX_LAG_WINDOWS = 0.5
"""Of a default window. Anything slower is part of the plant."""


def ranges(model: Model, outputs: Collection[str]) -> Ranges:
    span = (1 / model.sample_rate, MAX_LAG_WINDOWS * model.default_window)
    return {(LAG, name): span for name in model.outputs if name in outputs}


def _changes(model: Model, signal: str, seconds: float) -> dict[str, object]:
    return {f"{path_of(model, signal)}.lag": seconds}


KIND = Kind(LAG, "The sensor of {signal} lags, with a time constant of {value:.3g} s.", _changes)

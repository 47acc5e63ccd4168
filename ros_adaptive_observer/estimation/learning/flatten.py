"""A learner's state as named float arrays. It follows the dataclasses, so it leaves nothing out.

A name is the path to the value, such as `solution.fit.problem.windows.3.rows`; that of a tuple holds its
length. So a change to those dataclasses is a new format of the saved state.
"""

import dataclasses
from typing import Any

import numpy as np

from .interface import Arrays


def flattened(value: Any, without: tuple[type, ...] = (), path: str = "") -> Arrays:
    """Parts of the types `without` are left out."""
    parts: dict[str, Any]
    if isinstance(value, without):
        return {}
    if isinstance(value, str):
        return {path: np.array(list(value.encode()), float)}
    if isinstance(value, tuple):
        arrays, parts = {path: np.array(float(len(value)))}, {str(k): part for k, part in enumerate(value)}
    elif dataclasses.is_dataclass(value):
        arrays, parts = {}, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    else:
        return {path: np.asarray(value, float)}
    for name, part in parts.items():
        arrays.update(flattened(part, without, f"{path}.{name}".lstrip(".")))
    return arrays

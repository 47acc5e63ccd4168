"""The learner's state as the named float arrays of `flatten.py`, and back."""

import dataclasses
import re
import typing
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.windows import Window, window_layout
from ...results import KINDS, Effect
from ...work import complete
from ..flatten import flattened
from ..interface import Arrays
from .assessment import STATUSES
from .fit import Link
from .objective import Replayer
from .solution import Rung
from .state import State

_MAY_BE_NAN = (".rows", ".explained", ".sums.logs", ".sums.end")
_MAY_BE_INFINITE = (".memory", ".memories")


def to_arrays(value: Any) -> Arrays:
    return flattened(value, without=(Replayer,))


def from_arrays(arrays: Mapping[str, np.ndarray], fresh: State) -> State:
    """Raises KeyError or ValueError where the arrays do not fit the model of `fresh`."""
    replayer, examples = fresh.solution.fit.problem.replayer, to_arrays(_example(fresh))

    def read(kind: Any, path: str) -> Any:
        if kind is Replayer:
            return replayer
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            hints = typing.get_type_hints(kind)
            return kind(**{name: read(hint, f"{path}.{name}".lstrip(".")) for name, hint in hints.items()})
        array = _checked(
            path, np.array(arrays[path], float, order="C"), examples[re.sub(r"\.\d+", ".0", path)]
        )
        if typing.get_origin(kind) is tuple:
            return tuple(read(typing.get_args(kind)[0], f"{path}.{k}") for k in range(int(array)))
        if kind is str:
            return array.astype(np.uint8).tobytes().decode()
        return kind(array) if kind in (int, float, bool) else array

    state: State = read(State, "")
    fit, found = state.solution.fit, state.assessment
    if any(len(array) != len(fit.problem.windows) for array in to_arrays(fit.sums).values()):
        raise ValueError("its sums are not those of its windows")
    if not (np.isin(found.status, range(len(STATUSES))).all() and (found.partners < len(fit.z)).all()):
        raise ValueError("its statuses are unknown")
    names = {*replayer.model.signals, *replayer.model.states}
    if any(effect.kind not in KINDS or effect.signal not in names for effect in state.findings.effects):
        raise ValueError("its effects are unknown")
    return state


def _checked(path: str, array: np.ndarray, example: np.ndarray) -> np.ndarray:
    grows = path.endswith((".rows", ".kind", ".signal")) or ".sums." in path
    if array.ndim != example.ndim or array.shape[grows:] != example.shape[grows:]:
        raise ValueError(f"{path} has the shape {array.shape}")
    if (np.isnan(array).any() and not path.endswith(_MAY_BE_NAN)) or (
        np.isinf(array).any() and not path.endswith(_MAY_BE_INFINITE)
    ):
        raise ValueError(f"{path} is not finite")
    return array


def _example(fresh: State) -> State:
    """A state with one of everything, which shows the shapes."""
    fit = fresh.solution.fit
    model = fit.problem.replayer.model
    rows, moments = np.zeros((1, window_layout(model).size)), np.zeros((3, len(model.signals)))
    window = Window(rows, 0, 0, 0.0, 0.0, model.plant.states.middle, moments, fit.problem.floor)
    fit = fit.extended([window], complete(fit.onward([window])))
    fit = replace(fit, problem=replace(fit.problem, links=(Link(0, fit.z, fit.sums.end[0]),)))
    solution = replace(fresh.solution, fit=fit, rungs=(Rung(0.0, fit.z),))
    findings = replace(fresh.findings, effects=(Effect("", "", 0.0, 0.0, False),))
    return replace(fresh, solution=solution, findings=findings, held=(window,), changes=(0.0,))

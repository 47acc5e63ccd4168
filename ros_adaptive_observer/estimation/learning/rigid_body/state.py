"""All that the rigid-body learner knows, and that from named arrays. A change here is a new saved format."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .fit import Fit, Noise
from .regression import Windows
from .unknowns import Gaussian

_GROWING = (
    "recent.t",
    "recent.columns",
    "shunned",
    "changes",
    "settled.leverage",
    "fit.leverage",
    "alone.leverage",
)


@dataclass(frozen=True, eq=False)
class State:
    prior: Gaussian
    known: Noise
    """This and the prior hold what was known before the stack: as declared, or from before a change."""
    stack: tuple[np.ndarray, ...]
    """The history stack: the usable equations of each segment, oldest first."""
    settled: Fit
    """To the stack alone, so that the recent windows can be judged by it."""
    recent: Windows
    shunned: np.ndarray
    """Per recent window, 1 where it is in a contact or beside one, or has been seen before."""
    fit: Fit
    """To the stack and the recent windows."""
    alone: Fit
    """The same, without what the model declares as a prior."""
    doubted: bool
    moments: np.ndarray
    """For the check of the efforts."""
    speed_moments: np.ndarray
    distrusted: np.ndarray
    """Per joint, 1 once its speed has been found to disagree with its positions."""
    changes: np.ndarray


def from_arrays(arrays: Mapping[str, np.ndarray], fresh: State) -> State:
    """Raises KeyError or ValueError where the arrays do not fit the model of `fresh`."""

    def read(like: Any, path: str) -> Any:
        if dataclasses.is_dataclass(like):
            parts = {name: read(part, f"{path}.{name}".lstrip(".")) for name, part in vars(like).items()}
            return type(like)(**parts)  # type: ignore[misc]
        if isinstance(like, tuple):
            return tuple(read(fresh.recent.equations, f"{path}.{k}") for k in range(read(0, path)))
        array, grows = np.array(arrays[path], float), path.startswith(("stack.", *_GROWING))
        if array.ndim != np.ndim(like) or array.shape[grows:] != np.shape(like)[grows:]:
            raise ValueError(f"{path} has the shape {array.shape}")
        if not np.isfinite(array).all():
            raise ValueError(f"{path} is not finite")
        return array if isinstance(like, np.ndarray) else type(like)(array)

    if "alone.theta" not in arrays:  # format 2
        fit = {name.replace("fit.", "alone.", 1): arrays[name] for name in arrays if name.startswith("fit.")}
        arrays = {**arrays, **fit}
    state: State = read(fresh, "")
    lengths = {len(state.recent.t), len(state.recent.columns), len(state.shunned)}
    if len(lengths) > 1 or len(state.settled.leverage) != len(state.stack):
        raise ValueError("its windows do not go together")
    return state

"""Where the declared ranges have no certificate: those that a run has shown, and a certificate over them."""

from collections.abc import Callable, Iterable

import numpy as np

from ..design.narrowing import Narrowed, narrow
from ..design.ranges import Ranges
from ..design.sdp import NoSolverError
from ..design.time_limit import limited_to
from ..estimation.results import ParameterEstimate, Trace
from ..logs.recording import Chunk
from ..model.model import Model

_RANGE_SIGMAS = 4.0
"""A parameter's learned range holds at least this many σ to either side."""
_SEARCH_SECONDS = 25.0
"""The widening of the ranges stops a little earlier, which leaves time to design for its result."""


class Visited:
    """Takes the traces of a run, and keeps the extremes of each state."""

    def __init__(self) -> None:
        self._extremes: dict[bool, np.ndarray] = {}

    def begin(self, origin: float) -> None:
        """All recordings share the extremes."""

    def add(self, trace: Trace) -> None:
        early = trace.learned.young or not trace.learned.windows
        rows = np.vstack([self._extremes.get(early, trace.state[:1]), trace.state])
        self._extremes[early] = np.array([rows.min(axis=0), rows.max(axis=0)])

    def states(self, measured: np.ndarray) -> np.ndarray:
        """The lows and the highs. While θ̂ is a guess so are the hidden states, which then do not count."""
        parts = np.array(list(self._extremes.values()))
        every = np.array([parts[:, 0].min(axis=0), parts[:, 1].max(axis=0)])
        return np.where(measured, every, self._extremes.get(False, every))


def learned_ranges(
    model: Model,
    learned: ParameterEstimate,
    visited: Visited,
    chunks: Iterable[Chunk],
    seconds: float,
    remark: Callable[[str], None],
) -> tuple[Narrowed | None, str]:
    """The ranges to write, if a run of so many `seconds` has shown any, and what to tell the user."""
    seen = _seen(model, learned, visited, chunks)
    try:
        with limited_to(_SEARCH_SECONDS, remark) as limit:
            narrowed = narrow(model, seen, 1 / seconds)
    except NoSolverError:
        return None, "No certificate was sought over the learned ranges, as Clarabel is not installed."
    if narrowed is None and limit.expired:
        return (
            None,
            f"The learned ranges gave no certificate, so the declared ones were kept. {limit.account()}",
        )
    if narrowed is None:
        return None, "The learned ranges have no certificate either, so the declared ones were kept."
    listed = ", ".join(f"{name} [{low:.12g}, {high:.12g}]" for name, (low, high) in narrowed.ranges.items())
    found = f"a certificate (decay rate {narrowed.decay_rate:.3g} 1/s): {listed}."
    if narrowed.decay_rate * seconds < 1:
        return None, (
            f"The learned ranges have {found} At that rate an error would outlast the whole recording, so "
            "the declared ranges were kept."
        )
    return narrowed, (
        f"The written model has narrower ranges, since those have {found} "
        "If the plant changes or moves further, it may leave them."
    )


def _seen(model: Model, learned: ParameterEstimate, visited: Visited, chunks: Iterable[Chunk]) -> Ranges:
    """θ̂ ± 4 σ, and the states and inputs that the recordings have visited."""
    inputs = np.full((2, len(model.inputs)), np.nan)
    for _, values in chunks:
        rows = np.vstack([inputs, values[:, : len(model.inputs)]])
        inputs = np.array([np.fmin.reduce(rows), np.fmax.reduce(rows)])
    parameters = learned.values + _RANGE_SIGMAS * np.outer([-1, 1], learned.random_std)
    seen = {
        name: (low, high)
        for names, ends in (
            (model.parameters, parameters),
            (model.states, visited.states(model.plant.measured)),
            (model.inputs, inputs),
        )
        for name, low, high in zip(names, *ends.tolist(), strict=False)
        if low <= high
    }
    for name, signal in model.inputs.items():  # what it is taken to be while it has no sample
        if name in seen:
            taken = [
                v for v in (*seen[name], signal.initial, 0.0 if signal.timeout else None) if v is not None
            ]
            seen[name] = min(taken), max(taken)
    return seen

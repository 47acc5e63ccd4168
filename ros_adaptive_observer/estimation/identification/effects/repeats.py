"""A driver that publishes a value again without having measured it anew."""

import numpy as np

from ....model.model import Model
from ...data.repeats import repeats
from ...results import REPEATS, Effect
from ..problem import FitProblem
from .kind import Kind, path_of


def find(problem: FitProblem) -> tuple[Effect, ...]:
    """They show in the samples alone, and are always adopted."""
    outputs = problem.model.outputs
    samples = np.concatenate([window.rows[:][:, -len(outputs) :] for window in problem.windows])
    effects = []
    for (name, output), values in zip(outputs.items(), samples.T, strict=True):
        if not output.skip_repeats and (times := repeats(values)):
            effects.append(Effect(REPEATS, name, times, 0.0, adopted=True))
    return tuple(effects)


def _changes(model: Model, signal: str, times: float) -> dict[str, object]:
    return {f"{path_of(model, signal)}.skip_repeats": True}


KIND = Kind(
    REPEATS, "{signal} is published about {value:.2g} times for each time that it is measured.", _changes
)

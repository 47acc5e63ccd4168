"""A driver that publishes a value again without having measured it anew."""

from collections.abc import Iterator, Sequence

import numpy as np

from .....model.model import Model
from ....data.repeats import longest_run, repeats
from ....results import REPEATS, Effect
from ...problem import FitProblem
from ..candidate import Candidate, Changes

STANDSTILL_RATIO = 2
"""A value that stays for this many times as long as usual has been measured again, and has not moved."""


class Repeats(Candidate):
    """Where the signal also stands still, a second size is the most repeats in a row that are skipped."""

    kind = REPEATS
    complexity = 0
    absent = ()

    @classmethod
    def places(cls, model: Model) -> Iterator[Candidate]:
        return map(cls, model.outputs)

    def sentence(self, values: Sequence[float]) -> str:
        return f"{self.signal} is published about {values[0]:.0f} times for each time that it is measured."

    def written(self, model: Model, values: Sequence[float]) -> Changes:
        return {f"outputs.{self.signal}.skip_repeats": round(values[1]) if values[1:] else True}


def find(problem: FitProblem) -> tuple[Effect, ...]:
    """They show in the samples alone. Each is predicted exactly by the one before, so they need no trial."""
    outputs = problem.model.outputs
    samples = np.concatenate([window.rows[:][:, -len(outputs) :] for window in problem.windows])
    effects = []
    for (name, output), values in zip(outputs.items(), samples.T, strict=True):
        if not output.skip_repeats and (times := repeats(values)):
            most_skipped = STANDSTILL_RATIO * times
            limit = (most_skipped,) if longest_run(values) > most_skipped + 1 else ()
            effects.append(Effect(REPEATS, name, times, 0.0, adopted=True, other_sizes=limit))
    return tuple(effects)

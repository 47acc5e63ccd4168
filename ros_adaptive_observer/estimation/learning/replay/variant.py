"""A model with its possible effects as further parameters, so that an effect is fitted like any other.

After θ come a delay for each input and one for all, a constant for each equation that is not kinematic, and
the lag of some outputs. An input u becomes u + δ·∂u/∂δ, with the derivative as a further input; see
data/corrections.py.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.model import Model
from ....model.sensors import declared_lags, unused_prefix, with_lags
from ....model.spec import Formula, Input, LearningSettings, Parameter
from ...results import CONSTANT, DELAY, LAG
from ...standards import MARKED

EVERY_INPUT = ""
"""The signal of a delay that all the inputs share, as those of one message do."""
Key = tuple[str, str]
"""An effect's kind and signal."""


class Needs(NamedTuple):
    """What a kernel must have. Few kernels serve all the sets of effects."""

    lags: frozenset[str]
    the_rest: bool
    """Every delay and every constant."""

    @staticmethod
    def of(keys: Iterable[Key]) -> "Needs":
        keys = list(keys)
        lags = frozenset(signal for kind, signal in keys if kind == LAG)
        return Needs(lags, not lags or len(lags) < len(keys))


class Variant:
    """`keys` names the further parameters, and `lagging` the outputs that have a state for a lag.

    A delay may be a quarter of a default window, and a lag twice that. Anything slower is part of the plant.
    """

    def __init__(self, model: Model, needs: Needs) -> None:
        self._prefix, longest = unused_prefix(model), model.default_window / MARKED
        ranges = _delays_and_constants(model, longest) if needs.the_rest else {}
        ranges |= {
            (LAG, name): (1 / model.sample_rate, 2 * longest) for name in model.outputs if name in needs.lags
        }
        self._names = {key: self._prefix + "_".join(key) for key in ranges}
        parameters = {self._names[key]: Parameter(range=span) for key, span in ranges.items()}
        larger = replace(
            model, parameters={**model.parameters, **parameters}, derived={}, learning=LearningSettings()
        )
        self.keys, self.lagging, self.slopes = (
            list(ranges),
            [*declared_lags(model), *needs.lags],
            needs.the_rest,
        )
        times = {name: self._names.get((LAG, name), repr(model.outputs[name].lag)) for name in self.lagging}
        self.model = with_lags(self._with_the_rest(larger) if needs.the_rest else larger, model, times)
        self.delays = slice(
            len(model.parameters), len(model.parameters) + sum(kind == DELAY for kind, _ in ranges)
        )

    def _with_the_rest(self, model: Model) -> Model:
        prefix, names, definitions = self._prefix, self._names, dict(model.definitions)
        inputs = {f"{prefix}raw_{name}": signal for name, signal in model.inputs.items()}
        for name, signal in model.inputs.items():
            inputs[f"{prefix}slope_{name}"] = Input(range=(0, 1e-30), hold=signal.hold)
            delay = f"{names[DELAY, name]} + {names.get((DELAY, EVERY_INPUT), 0)}"
            definitions[name] = Formula(equation=f"{prefix}raw_{name} + ({delay})*{prefix}slope_{name}")
        # As a definition, an equation at the limit of its length can still be added to.
        definitions |= {f"{prefix}rate_{name}": formula for name, formula in model.dynamics.items()}
        dynamics = {
            name: Formula(equation=f"{prefix}rate_{name} + {names.get((CONSTANT, name), 0)}")
            for name in model.states
        }
        return replace(model, inputs=inputs, definitions=definitions, dynamics=dynamics)


def _delays_and_constants(model: Model, longest: float) -> dict[Key, tuple[float, float]]:
    plant, delayed = model.plant, [*model.inputs, *[EVERY_INPUT] * (len(model.inputs) > 1)]
    sizes = np.where((rates := plant.crossing_rate()) > 0, rates, 1) * plant.states.half
    ranges = {(DELAY, name): (0.0, longest) for name in delayed}
    for name, size, exact in zip(model.states, sizes.tolist(), plant.kinematic, strict=True):
        ranges |= {} if exact else {(CONSTANT, name): (-size, size)}
    return ranges

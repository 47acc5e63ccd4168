"""A model with its possible effects as further parameters, so that an effect is fitted like any other.

After θ come a delay for each input and one for all, a constant for each equation that is not kinematic, and
the lag of some outputs. An input u becomes u + δ·∂u/∂δ, with the derivative as a further input; see
data/corrections.py.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ....model.model import Model
from ....model.sensors import declared_lags, unused_prefix, with_lags
from ....model.spec import Formula, Input, LearningSettings, Parameter
from ...results import CONSTANT, DELAY, LAG
from . import constant, delay, lag
from .delay import EVERY_INPUT
from .kind import Key, Ranges


class Needs(NamedTuple):
    """What a kernel must have. Few kernels serve all the sets of effects."""

    lags: frozenset[str]
    delays_and_constants: bool
    """Whether it has every delay and every constant."""

    @staticmethod
    def of(keys: Iterable[Key]) -> "Needs":
        keys = list(keys)
        lags = frozenset(signal for kind, signal in keys if kind == LAG)
        return Needs(lags, not lags or len(lags) < len(keys))


class Variant:
    """`keys` names the further parameters, and `lagging` the outputs that have a state for a lag."""

    def __init__(self, model: Model, needs: Needs) -> None:
        self.has_delays = needs.delays_and_constants
        ranges: Ranges = delay.ranges(model) | constant.ranges(model) if self.has_delays else {}
        ranges |= lag.ranges(model, needs.lags)
        self.keys = list(ranges)
        self.lagging = [*declared_lags(model), *needs.lags]
        first = len(model.parameters)
        self.delays = slice(first, first + sum(kind == DELAY for kind, _ in ranges))
        """The places of the delays among all the parameters."""
        self._prefix = unused_prefix(model)
        self._names = {key: self._prefix + "_".join(key) for key in ranges}
        parameters = {self._names[key]: Parameter(range=span) for key, span in ranges.items()}
        larger = replace(
            model, parameters={**model.parameters, **parameters}, derived={}, learning=LearningSettings()
        )
        if self.has_delays:
            larger = self._with_delays_and_constants(larger)
        times = {name: self._names.get((LAG, name), repr(model.outputs[name].lag)) for name in self.lagging}
        self.model = with_lags(larger, model, times)

    def _with_delays_and_constants(self, model: Model) -> Model:
        prefix, names, definitions = self._prefix, self._names, dict(model.definitions)
        inputs = {f"{prefix}raw_{name}": signal for name, signal in model.inputs.items()}
        for name, signal in model.inputs.items():
            inputs[f"{prefix}slope_{name}"] = Input(range=(0, 1e-30), hold=signal.hold)
            seconds = f"{names[DELAY, name]} + {names.get((DELAY, EVERY_INPUT), 0)}"
            definitions[name] = Formula(equation=f"{prefix}raw_{name} + ({seconds})*{prefix}slope_{name}")
        # As a definition, an equation at the limit of its length can still be added to.
        definitions |= {f"{prefix}rate_{name}": formula for name, formula in model.dynamics.items()}
        dynamics = {
            name: Formula(equation=f"{prefix}rate_{name} + {names.get((CONSTANT, name), 0)}")
            for name in model.states
        }
        return replace(model, inputs=inputs, definitions=definitions, dynamics=dynamics)

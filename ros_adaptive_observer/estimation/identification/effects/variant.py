"""A model with candidates as further parameters, so that an effect is fitted like any other.

Each candidate is absent until its sizes are freed, so one kernel serves every choice among them. A delay acts
on the rows (data/retiming.py), and the kernel gives only its sensitivity. For that, with δ and d at 0:

    an input u becomes u + δ·∂u/∂δ,    and an output h becomes h + (lead − d)·dh/dt
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ....model.model import Model
from ....model.plant import Plant, column
from ....model.sensors import declared_sensors, unused_prefix, with_sensors
from ....model.spec import Formula, Input, LearningSettings, Parameter
from ...data.retiming import Delays
from .candidate import Candidate

_NEARLY_ZERO = (0.0, 1e-30)
"""The range of a further input, so that it does not count in the plant's typical sizes."""


class KernelValues(NamedTuple):
    theta: np.ndarray
    """Of the model that is run, with 0 for each delay."""
    delays: Delays | None
    """None where the kernel has no place for any."""


@dataclass(frozen=True, kw_only=True, eq=False)
class _Retimed(Model):
    leads: tuple[str, ...]
    """For each output, the definition of the seconds by which it is predicted ahead."""

    @cached_property
    def plant(self) -> Plant:
        plant = Plant(self)
        leads = column([plant.symbols[name] for name in self.leads])
        plant.h = plant.h + leads * ca.jtimes(plant.h, plant.x, plant.f)
        return plant


class Variant:
    """`model` is the larger one. Its parameters are θ, and then the sizes of the `candidates`."""

    def __init__(self, model: Model, candidates: Sequence[Candidate]) -> None:
        self.sensors = declared_sensors(model)
        self.places: dict[Candidate, list[int]] = {}
        """Of each candidate's sizes, among all the parameters."""
        self._prefix = unused_prefix(model)
        self._inputs = len(model.inputs)
        self._delayed_by: dict[str, list[str]] = {name: [] for name in model.signals}

        larger = self._with_named_equations(replace(model, derived={}, learning=LearningSettings()))
        for candidate in candidates:
            first = len(larger.parameters)
            self.places[candidate] = list(range(first, first + len(candidate.absent)))
            names = [f"{self._prefix}size{place}" for place in self.places[candidate]]
            sizes = {
                name: Parameter(range=(at, at)) for name, at in zip(names, candidate.absent, strict=True)
            }
            changes = candidate.changes(larger, names)
            larger = self._changed(replace(larger, parameters=larger.parameters | sizes), changes)
        larger = with_sensors(larger, model, self.sensors)

        self._delays = np.array(
            [[name in sizes for name in larger.parameters] for sizes in self._delayed_by.values()], float
        )
        """[signal, parameter]: 1 where that parameter is a delay of that signal."""
        self.model = self._retimed(larger) if self._delays.any() else larger
        # What the candidates bend in an output is too slight to be worth the filter's probing.
        self.model.plant.curved_in = model.plant.curved_in

    def kernel_values(self, parameters: np.ndarray) -> KernelValues:
        if not self._delays.any():
            return KernelValues(parameters, None)
        is_a_delay = self._delays.any(axis=0)
        seconds = self._delays @ np.where(is_a_delay, parameters, 0)
        delays = Delays(seconds[: self._inputs], seconds[self._inputs :])
        return KernelValues(np.where(is_a_delay, 0, parameters), delays)

    def _with_named_equations(self, model: Model) -> Model:
        """As a definition, an equation at the limit of its length can still be added to."""
        names = {state: f"{self._prefix}rate_{state}" for state in model.states}
        definitions = {names[state]: formula for state, formula in model.dynamics.items()}
        dynamics = {state: Formula(equation=name) for state, name in names.items()}
        return replace(model, definitions=model.definitions | definitions, dynamics=dynamics)

    def _changed(self, model: Model, changes: Mapping[str, str]) -> Model:
        """Returns the model with the changes of its equations. Those of the sensors and delays are noted."""
        for path, expression in changes.items():
            section, name, key = (*path.split("."), "equation")[:3]
            if key == "delay":
                self._delayed_by[name].append(expression)
            elif key == "lag":
                self.sensors[name] = self.sensors[name]._replace(lag=expression, lag_may_vanish=True)
            elif key == "backlash":
                self.sensors[name] = self.sensors[name]._replace(backlash=expression)
            else:
                formulas = dict(getattr(model, section))
                formulas[name] = replace(formulas[name], equation=expression)
                model = replace(model, **{section: formulas})  # type: ignore[arg-type]
        return model

    def _retimed(self, model: Model) -> Model:
        """Returns the model with the further inputs that `Retimer` gives."""
        prefix = self._prefix
        definitions = dict(model.definitions)
        inputs = {f"{prefix}raw_{name}": signal for name, signal in model.inputs.items()}
        delays = {name: " + ".join(["0", *sizes]) for name, sizes in self._delayed_by.items()}
        for name, signal in model.inputs.items():
            inputs[f"{prefix}slope_{name}"] = Input(range=_NEARLY_ZERO, hold=signal.hold)
            definitions[name] = Formula(
                equation=f"{prefix}raw_{name} + ({delays[name]})*{prefix}slope_{name}"
            )
        leads = tuple(f"{prefix}ahead_{name}" for name in model.outputs)
        for name, lead in zip(model.outputs, leads, strict=True):
            inputs[f"{prefix}lead_{name}"] = Input(range=_NEARLY_ZERO)
            definitions[lead] = Formula(equation=f"{prefix}lead_{name} - ({delays[name]})")
        model = replace(model, inputs=inputs, definitions=definitions)
        return _Retimed(**{field.name: getattr(model, field.name) for field in fields(model)}, leads=leads)

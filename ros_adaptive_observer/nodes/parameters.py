"""Reads and declares a node's ROS parameters: the design, the model's wiring, and its own settings."""

import dataclasses
from array import array
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult

from ..model.errors import InputError, quote, suggest
from ..model.identity import model_hash
from ..model.loader import edit_model
from ..model.model import Model
from ..model.movable import movable_keys
from ..model.schema import keys_of
from ..storage.params_file import DESIGN_KEYS, design_from_parameters
from .settings import EstimatorSettings, SimulatorSettings

S = TypeVar("S")
NODE_OPTIONS = {"automatically_declare_parameters_from_overrides": True}
"""What a node must be built with, so that `Parameters` can see everything that it was given."""
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class Parameters(Generic[S]):
    """`design` has the wiring overrides applied. `unknown` has a sentence for each unused name."""

    def __init__(self, node: Any, settings_type: type[S], simulator: bool = False) -> None:
        self._node, self._fields = node, keys_of(settings_type)
        given = {
            name: parameter.value
            for name, parameter in node.get_parameters_by_prefix("").items()
            if not name.startswith(_ROS_OWN)
        }
        for name in given:
            node.undeclare_parameter(name)
        if given.keys().isdisjoint(DESIGN_KEYS):
            raise InputError(
                "no design was given. Add --ros-args --params-file PARAMS, with a file from `design`."
            )
        design = design_from_parameters(given, "parameters")
        movable = {name for name, _, _ in movable_keys(design.model, True)}
        ignored = () if simulator else ("simulation.",)
        edits = {k: v for k, v in given.items() if k in movable and not k.startswith(ignored) and v != ""}
        model = edit_model(
            design.model, {k: list(v) if isinstance(v, array) else v for k, v in edits.items()}
        )
        self.design = dataclasses.replace(design, model=model)
        self.settings = settings_type(
            **{name: self._read(name, given[name]) for name in self._fields if name in given}
        )
        known = [
            *DESIGN_KEYS,
            *movable,
            *keys_of(EstimatorSettings),
            *keys_of(SimulatorSettings),
            _ROS_OWN[0],
        ]
        self.unknown = {
            name: _unknown(model, name, given[name], known) for name in given if name not in known
        }
        for name in DESIGN_KEYS:
            if given.get(name) is not None:
                self._declare(name, given[name], "written by `design`")
        for name, value, field in movable_keys(model, simulator):
            self._declare(name, value, field.metadata["doc"], field)
        for name, field in self._fields.items():
            self._declare(name, getattr(self.settings, name), field.metadata["doc"], field)
        node.add_on_set_parameters_callback(self._change)

    def _read(self, name: str, value: Any) -> Any:
        """Goes through text, so that 1, 1.0 and "1e0" are all the same number."""
        return self._fields[name].metadata["read"](str(value), name)

    def _declare(self, name: str, value: Any, doc: str, field: Any = None) -> None:
        metadata = field.metadata if field else {}
        descriptor = ParameterDescriptor(
            description=doc, read_only=not metadata.get("live"), dynamic_typing=True
        )
        if limits := getattr(metadata.get("read"), "limits", None):
            low, high = (float(min(limit, 1e30)) for limit in limits)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        self._node.declare_parameter(name, value, descriptor, ignore_override=True)

    def _change(self, parameters: list[Any]) -> Any:
        try:
            values = {p.name: self._read(p.name, p.value) for p in parameters if p.name in self._fields}
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for name, value in values.items():
            setattr(self.settings, name, value)
        return SetParametersResult(successful=True)


def _unknown(model: Model, name: str, value: Any, known: list[str]) -> str:
    try:
        fixed = model_hash(edit_model(model, {name: value})) != model_hash(model)
    except (InputError, TypeError):
        fixed = False
    if fixed:
        raise InputError(
            f"{name}: the gains depend on this. Set it in the model file, and run `design` again."
        )
    return f"The parameter {quote(name)} is unknown, and has no effect. {suggest(name, known)}"

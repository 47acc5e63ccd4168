"""The params file: a model with its gains and certificate, as an ordinary ROS 2 parameter file.

Arrays are flat and row-major. ROS cannot load an empty one, so an array with no entries is left out.
"""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..certificate.bounds import Bounds
from ..certificate.check import check_design
from ..certificate.gains import FORMS, VERTEX, Certificate, Design, Gains
from ..model.document import MAX_BYTES, parse_document, read_text
from ..model.errors import InputError, quote, suggest
from ..model.identity import model_hash, without_chain_end_tip
from ..model.loader import edit_model, parse_model, self_contained, with_tip_at_chain_end
from ..model.model import Model
from ..model.schema import NUMBER, choice, flag, keys_of, text
from .checksum import DESIGN_CHECKSUM
from .params_sections import node_parameters

FORMAT_VERSION = 3
"""Files are written in this format, and every earlier one is read.

Format 2 adds gains on nonlinear outputs, and the step form. Format 3 makes the flange a robot's default tip.
"""
DESIGN_KEYS = (
    "format_version",
    "model",
    "model_name",
    "model_hash",
    "certified",
    "reason",
    "gains.groups",
    "gains.nonlinear_outputs",
    "gains.L",
    "gains.injection",
    "certificate.form",
    "certificate.decay_rate",
    "certificate.P",
    "certificate.slope_low",
    "certificate.slope_high",
    "certificate.multipliers",
)
_AGAIN = "Run `design` again."
_INDENT = "    "
_LINE_WIDTH = 80
_REPRESENTER = yaml.representer.SafeRepresenter()
_UNPRINTABLE = re.compile("[^\t\n -~\xa0-\u2027\u202a-\ud7ff\ue000-\ufefe\uff00-\ufffd\U00010000-\U0010ffff]")
"""What YAML forbids in a block, or takes for the end of a line."""
_HEADER = """\
# Written by `adaptive-observer design`. A robot needs this one file:
#   ros2 run ros_adaptive_observer estimator --ros-args --params-file THIS_FILE
/**:
  ros__parameters:
    # Run-time settings, wiring, units and the simulation can change without a new design. For example:
    # state_file: /var/lib/robot/observer.state
    # autostart: false
{}

"""
DESIGN_BEGINS = "    # The rest belongs together. To change it, edit the model file and design again.\n"


def params_text(design: Design) -> str:
    model, gains, certificate = self_contained(design.model), design.gains, design.certificate
    values: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "model_name": model.name,
        "model_hash": model_hash(model),
        "certified": design.certified,
    }
    if not design.certified:
        values["reason"] = design.reason
    if gains:
        values |= {
            "gains.groups": len(gains.injection),
            "gains.nonlinear_outputs": [list(model.outputs)[i] for i in gains.nonlinear],
            "gains.L": gains.L,
            "gains.injection": gains.injection,
        }
    if certificate:
        values |= {
            "certificate.form": certificate.form,
            "certificate.decay_rate": float(certificate.decay_rate),
            "certificate.P": certificate.P,
            "certificate.slope_low": certificate.bounds.low,
            "certificate.slope_high": certificate.bounds.high,
            "certificate.multipliers": certificate.multipliers,
        }
    values["model"] = model.text
    filled = {name: value for name, value in values.items() if np.size(value)}
    written = header_for(model) + DESIGN_CHECKSUM.added_to(DESIGN_BEGINS + _design_yaml(filled))
    if len(written.encode()) > MAX_BYTES:
        raise InputError(f"{model.source}: too long for a params file, whose limit is {MAX_BYTES:,} bytes.")
    return written


def header_for(model: Model) -> str:
    """The part of a new params file that users are invited to edit."""
    return _HEADER.format("\n".join(f"    # {line}" for line in model.wiring_examples))


class _Dumper(yaml.SafeDumper):
    def choose_scalar_style(self) -> str:
        """Keeps a block where PyYAML would escape the whole text for one tab or trailing space."""
        if isinstance(self.event, yaml.ScalarEvent) and self.event.style == "|":
            return "|"
        return super().choose_scalar_style()


def _design_yaml(values: Mapping[str, Any]) -> str:
    """The entries as YAML, indented to stand under `ros__parameters`."""
    entries = [(_REPRESENTER.represent_str(name), _node(value)) for name, value in values.items()]
    mapping = yaml.MappingNode(_Dumper.DEFAULT_MAPPING_TAG, entries)
    document = yaml.serialize(mapping, Dumper=_Dumper, allow_unicode=True, width=_LINE_WIDTH)
    if document.endswith("\n...\n"):  # PyYAML ends the document after a block with blank last lines
        document = document.removesuffix("...\n")
    return "".join(_INDENT + line if line != "\n" else line for line in document.splitlines(keepends=True))


def _node(value: Any) -> yaml.Node:
    if isinstance(value, np.ndarray):
        value = value.astype(float).ravel().tolist()  # ROS refuses a mix of whole numbers and floats
    if isinstance(value, list):
        return yaml.SequenceNode(_Dumper.DEFAULT_SEQUENCE_TAG, list(map(_node, value)), flow_style=True)
    if isinstance(value, str):
        # Never bare: ROS takes a bare y or n for a boolean and 1e3 for a number, where PyYAML sees text.
        fits_a_block = "\n" in value and not _UNPRINTABLE.search(value)
        return yaml.ScalarNode(_Dumper.DEFAULT_SCALAR_TAG, value, style="|" if fits_a_block else '"')
    return _REPRESENTER.represent_data(value)


def is_params_file(path: "str | os.PathLike[str]") -> bool:
    """Whether `path` is meant as a ROS params file. It may still be a damaged one."""
    try:
        return os.path.isfile(path) and bool(re.search(r"ros__parameters[\"']? *:", _uncommented(Path(path))))
    except InputError:
        return False


def _uncommented(path: Path) -> str:
    return re.sub(r"#.*", "", read_text(path))


def load_params(path: "str | os.PathLike[str]", namespace: str = "") -> Design:
    """The design in a params file, checked, and with the wiring that the node in `namespace` would get."""
    return parse_params(read_text(Path(path)), str(path), namespace)


def parse_params(content: str, source: str, namespace: str) -> Design:
    try:
        values = node_parameters(parse_document(content), namespace, DESIGN_KEYS)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    design = design_from_parameters(values, source)
    sections = keys_of(design.model)
    edits = {name: value for name, value in values.items() if name.split(".")[0] in sections}
    model = edit_model(design.model, edits)
    if model_hash(model) != model_hash(design.model):
        changed = next(
            (name for name, value in edits.items() if _changes_identity(design.model, name, value)),
            "the model",
        )
        raise InputError(f"{source}: {changed}: the gains depend on this. Set it in the model file. {_AGAIN}")
    return Design(model, design.gains, design.certificate, design.reason)


def _changes_identity(model: Model, name: str, value: Any) -> bool:
    try:
        return model_hash(edit_model(model, {name: value})) != model_hash(model)
    except InputError:  # it is valid only together with another key
        return False


def design_from_parameters(values: Mapping[str, Any], source: str) -> Design:
    """The checked design in flat, dotted ROS parameters. Those outside DESIGN_KEYS are left to the caller."""
    try:
        _check_keys(values)
        model_text, name = text(values["model"], "model"), str(values.get("model_name") or "model")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    model = parse_model(model_text, source, name)
    hashes = [model_hash(model)]
    if _number(values["format_version"], "format_version") < 3:
        model = with_tip_at_chain_end(model)
        hashes = [model_hash(model), model_hash(without_chain_end_tip(model))]
    try:
        if str(values["model_hash"]) not in hashes:
            raise InputError("the model was edited after the design, so its gains are stale.")
        design = _design(model, values)
    except InputError as error:
        raise InputError(f"{source}: {error} {_AGAIN}") from None
    check_design(design)
    return design


def _check_keys(values: Mapping[str, Any]) -> None:
    if values.get("format_version") is not None:
        version = _number(values["format_version"], "format_version")
        if version > FORMAT_VERSION:
            raise InputError(
                f"format_version {version:g} is newer than this release reads ({FORMAT_VERSION}). "
                "Upgrade the package, or design again with this release."
            )
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"format_version: there is no version {version:g}. {_AGAIN}")
    for name in ("model", "model_hash", "format_version", "certified"):
        if values.get(name) is None:
            raise InputError(
                f"{name}: missing. Give the whole params file that `design MODEL -o PARAMS` writes"
                f"{'' if name == 'model' else ', not the model alone'}."
            )
    for name in values:
        if name.split(".")[0] in ("gains", "certificate") and name not in DESIGN_KEYS:
            raise InputError(f"{quote(name)}: unknown key. {suggest(name, DESIGN_KEYS)}")


def _design(model: Model, values: Mapping[str, Any]) -> Design:
    if model.state_is_measured:
        return Design(model, reason=str(values.get("reason") or ""))
    n, outputs = len(model.states), len(model.plant.linear)
    certified = flag(str(values["certified"]), "certified")
    needs_observer = certified or model.learning.method == "integral" or not model.observer.refine
    if not needs_observer and not any(name.startswith("gains.") for name in values):
        return Design(model, reason=str(values.get("reason") or ""))
    groups = _number(values.get("gains.groups"), "gains.groups")
    if groups not in (1, 3):
        raise InputError(f"gains.groups: expected 1 or 3, found {groups:g}.")
    nonlinear = _nonlinear(model, values.get("gains.nonlinear_outputs"))
    gains = Gains(
        _array(values, "gains.L", n, outputs + len(nonlinear)),
        _array(values, "gains.injection", int(groups), n, outputs),
        nonlinear,
    )
    if not certified:
        return Design(model, gains, reason=str(values.get("reason") or ""))
    form = choice(*FORMS)(values.get("certificate.form"), "certificate.form")
    shape = int(groups), n + len(nonlinear), n
    low, high = (_array(values, f"certificate.slope_{end}", *shape) for end in ("low", "high"))
    certificate = Certificate(
        form,
        _number(values.get("certificate.decay_rate"), "certificate.decay_rate"),
        _array(values, "certificate.P", n, n),
        Bounds(low, high),
        _array(values, "certificate.multipliers", 2, 0 if form == VERTEX else int((high > low).sum())),
    )
    return Design(model, gains, certificate)


def _nonlinear(model: Model, names: Any) -> tuple[int, ...]:
    places = {name: i for i, name in enumerate(model.outputs) if i not in model.plant.linear}
    if names is None:
        return ()
    if not isinstance(names, list | tuple) or len(places.keys() & set(map(str, names))) != len(names):
        raise InputError(
            "gains.nonlinear_outputs: expected a list of outputs that are not linear, each once."
        )
    return tuple(places[str(name)] for name in names)


def _number(value: Any, name: str) -> float:
    """A number as rclpy gives it, or as the text of a file."""
    if value is None:
        raise InputError(f"{name}: missing.")
    if not re.fullmatch(f"[-+]?{NUMBER}", str(value)) or not math.isfinite(float(str(value))):
        raise InputError(f"{name}: expected a number, found {quote(value)}.")
    return float(str(value))


def _array(values: Mapping[str, Any], name: str, *shape: int) -> np.ndarray:
    entries = values.get(name)
    if entries is None:
        entries = []
    if (
        isinstance(entries, str | Mapping)
        or not hasattr(entries, "__len__")
        or len(entries) != math.prod(shape)
    ):
        raise InputError(f"{name}: expected a list of {math.prod(shape)} numbers.")
    return np.reshape([_number(entry, name) for entry in entries], shape)

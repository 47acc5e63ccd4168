"""Fills the templates of an ament package, whose one controller runs the exported filter in ros2_control."""

import math
import re
import string
from typing import NamedTuple
from xml.sax.saxutils import escape

import yaml

from ..model.model import Model
from ..model.spec import Wired
from ..signals.fields import Key, parse_path
from .files import CALLS_PER_STEP, c_name
from .templates import filled

FILE_NAMES = ("package.xml", "CMakeLists.txt", "plugin.xml", "controller.cpp", "controllers.yaml")
TUNING_TOPIC = "adaptive_observer/tuning"
"""That of a node which has its default name, and is in the controller's namespace."""
_PLAIN_IN_CPP = frozenset(f"{string.ascii_letters}{string.digits} _-./".encode())


class _Source(NamedTuple):
    """A signal, and the state interface that feeds it unless the controller's parameter names another."""

    name: str
    interface: str


def package_name(model: Model) -> str:
    """Returns a name that serves for the package, its C++ namespace and the example's controller."""
    return re.sub("_+", "_", f"{c_name(model).lower()}_observer")


def package_files(model: Model) -> dict[str, str]:
    """Returns the text of each file that goes beside NAME.h and NAME.c, by its name."""
    values = {
        "name": c_name(model),
        "package": package_name(model),
        "title": model.name,
        "inputs": [_source(model, name) for name in model.inputs],
        "outputs": [_source(model, name) for name in model.outputs],
        "states": list(model.states),
        "derived": list(model.derived),
        "tuning_topic": TUNING_TOPIC,
        "update_rate": max(1, round(model.sample_rate)),
        "fastest_rate": math.ceil(CALLS_PER_STEP * model.sample_rate),
    }
    filters = {"cpp_string": _cpp_string, "xml_text": _xml_text, "yaml_string": _yaml_string}
    return {name: filled(name, values, **filters) for name in FILE_NAMES}


def _source(model: Model, name: str) -> _Source:
    interface = _joint_interface(model.signals[name], f"{model.source}: {name}.field")
    return _Source(name, interface or f"{c_name(model)}/{name}")


def _joint_interface(signal: Wired, place: str) -> str | None:
    """Returns the state interface that a joint state broadcaster puts in the signal's field, if any."""
    match parse_path(signal.field, place) if signal.field else ():
        case ("position" | "velocity" | "effort" as interface, Key(joint)):
            return f"{joint}/{interface}"
        case ("interface_values", Key(joint), "values", Key(interface)):
            return f"{joint}/{interface}"
    return None


def _cpp_string(text: str) -> str:
    """Returns a literal of that text. An octal escape ends after three digits, whatever follows it."""
    parts = (
        chr(byte) if byte in _PLAIN_IN_CPP else f"\\{byte:03o}" for byte in text.encode(errors="replace")
    )
    return f'"{"".join(parts)}"'


def _xml_text(text: str) -> str:
    """XML has no way to write most control characters, so they become spaces."""
    return escape("".join(char if char.isprintable() else " " for char in text))


def _yaml_string(text: str) -> str:
    """Returns the text on one line and in quotes, without which ROS would read a name such as y as true."""
    return yaml.safe_dump(text, default_style='"', width=math.inf).strip()

"""From a path, a bundled name or text to a checked Model."""

import dataclasses
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from .bundled import bundled_models
from .checks import check_model
from .document import Quoted, parse_document, read_text
from .errors import InputError, suggest
from .model import Model
from .rewrite import rewritten
from .robot.dynamics import PAYLOAD
from .robot.files import locate_urdf, read_description
from .robot.reader import read_robot
from .robot.selection import matching_joints, tip_for
from .robot.spec import RobotModel
from .robot.urdf import Urdf, parse_urdf
from .schema import record

LEARNED_FROM = "# `initial` and `std` were learned from:"
"""The heading of a model that `estimate` wrote."""


def locate(source: "str | os.PathLike[str]") -> Path:
    """The file that a path or the name of a bundled model stands for."""
    path, bundled = Path(source), bundled_models()
    if not os.path.isfile(path) and str(source) in bundled:
        return bundled[str(source)]
    if not os.path.exists(path):
        raise InputError(f"{source}: no such file or bundled model. {suggest(str(source), bundled)}")
    return path


def load_model(source: "str | os.PathLike[str]") -> Model:
    """Reads a model file, given its path or the name of a bundled model."""
    path = locate(source)
    return parse_model(read_text(path), str(source), path.stem, path.parent)


def parse_model(
    text: str,
    source: str = "model",
    default_name: str = "model",
    home: Path = Path(),
    urdf: Urdf | None = None,
) -> Model:
    """For a robot, `home` is the folder of the file, and `urdf` its URDF where that has been read."""
    try:
        document = parse_document(text)
        if isinstance(document, dict):
            if "/**" in document:
                raise InputError("this is a params file. Give the model file that it was designed from.")
            document.setdefault("name", default_name)
            if "robot" in document:
                robot = dataclasses.replace(read_robot(document, home, urdf), text=text, source=source)
                return with_tip_at_chain_end(robot) if _has_a_learned_centre(robot, document) else robot
        model = dataclasses.replace(record(Model)(document, ""), text=text, source=source)
        check_model(model)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return model


class NewRobot(NamedTuple):
    model: RobotModel
    """It has no text."""
    unused_arguments: tuple[str, ...]
    """The xacro arguments that the description does not know. The model does not hold them."""


def robot_from_urdf(urdf: str, arguments: Mapping[str, str], patterns: Sequence[str]) -> NewRobot:
    """The robot of a URDF or xacro file, with the joints that match `patterns`, or else with all."""
    try:
        description = read_description(locate_urdf(urdf, Path()), arguments)
        parsed = parse_urdf(description.text, description.files)
        used = {name: value for name, value in arguments.items() if name not in description.unused_arguments}
        joints = matching_joints(parsed, patterns)
        robot = {"urdf": urdf, "xacro_arguments": used, "joints": joints, "tip": tip_for(parsed, joints)}
        model = read_robot({"name": "robot", "sample_rate": "100", "robot": robot}, Path(), parsed)
    except InputError as error:
        raise InputError(f"{urdf}: {error}") from None
    return NewRobot(model, description.unused_arguments)


def with_tip_at_chain_end(model: Model) -> Model:
    """The model as params formats 1 and 2 read it: where it names no tip, that is the longest chain's end."""
    if not isinstance(model, RobotModel) or model.robot.tip or model.tree.tip == model.tree.chain_end:
        return model
    return with_text(
        model, rewritten(model.text, edit_model(model, {"robot.tip": model.tree.chain_end}).text)
    )


def _has_a_learned_centre(model: RobotModel, document: dict[str, Any]) -> bool:
    """Whether `estimate` wrote a payload's centre into it. With no tip named, that is on the chain's end."""
    written = model.robot.residual is not None or LEARNED_FROM in model.text
    return written and not set(PAYLOAD[1:]).isdisjoint(document.get("parameters") or ())


def self_contained(model: Model) -> Model:
    """With a text that needs no other file."""
    if not isinstance(model, RobotModel):
        return model
    changes: dict[str, Any] = {"robot.urdf": model.mechanics}
    if model.robot.xacro_arguments:  # they are spent, and may hold an address, a password or a folder
        changes["robot.xacro_arguments"] = {}
    text = rewritten(model.text, edit_model(model, changes).text)
    return parse_model(text, model.source, model.name)


def edit_model(model: Model, changes: Mapping[str, Any], same_urdf: bool = False) -> Model:
    """A copy with values set by dotted path, such as {"outputs.y.topic": "odom"}. None removes a key.

    `same_urdf`: a new `robot.urdf` is only another way to the same file.
    """
    if not changes:
        return model
    # The round trip through JSON gives each YAML alias its own copy.
    document = json.loads(json.dumps(_numbered(parse_document(model.text))))
    for path, value in changes.items():
        *parents, last = path.split(".")
        if isinstance(model, RobotModel) and parents[2:] and parents[0] in ("parameters", "outputs"):
            parents[1:] = [".".join(parents[1:])]  # a joint's name may hold a dot
        node = document
        for name in parents:
            if not isinstance(node.get(name), dict):
                short = {"outputs": "equation", "derived": "equation", "constants": "value"}.get(parents[0])
                node[name] = {short: node[name]} if short and name != "stamp" and node.get(name) else {}
            node = node[name]
        if value is None:
            node.pop(last, None)
        else:
            node[last] = json.loads(json.dumps(_numbered(value)))
    text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=1000)
    changes_the_urdf = any(
        path in ("robot", "robot.urdf") or path.startswith("robot.xacro_arguments") for path in changes
    )
    return with_text(model, text, same_urdf or not changes_the_urdf)


def with_text(model: Model, text: str, same_urdf: bool = True) -> Model:
    """What `text` says, in the place of that model's file."""
    if not isinstance(model, RobotModel):
        return parse_model(text, model.source, model.name)
    return parse_model(text, model.source, model.name, model.home, model.tree.urdf if same_urdf else None)


def _numbered(node: Any) -> Any:
    """Digits as whole numbers unless they are `Quoted`, so that YAML puts quotes around just those."""
    if isinstance(node, dict):
        return {key: _numbered(entry) for key, entry in node.items()}
    plain = isinstance(node, str) and not isinstance(node, Quoted)
    return int(node) if plain and re.fullmatch("[1-9][0-9]{0,5}", node) else node

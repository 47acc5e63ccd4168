"""`init NAME [--from SOURCE] [name:=value] [--joints PATTERN]`: a commented model file to start from."""

import argparse
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..model.errors import InputError, quote
from .terminal import printable, progress

_ASSIGNS = ":="
_CHECK_A_ROBOT = "Set its sample_rate, and effort_scale if the driver gives currents"


class Start(NamedTuple):
    text: str
    edit: str
    """What the user should do with the file."""
    findings: Sequence[str] = ()
    """What was chosen from the source."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the model's name; writes NAME.yaml")
    parser.add_argument(
        "--from",
        dest="source",
        metavar="SOURCE",
        help="start from this model file, bundled model, URDF or xacro file, or from a wheeled base's bag",
    )
    parser.add_argument(
        "assignments", nargs="*", default=[], metavar="name:=value", help="an argument of the xacro file"
    )
    parser.add_argument(
        "--joints",
        nargs="+",
        action="extend",
        default=[],
        metavar="PATTERN",
        help="the robot's joints that are measured, by name or as in 'arm_*'; default: all that move",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..model.loader import parse_model
    from ..storage.atomic import atomic_write

    path = Path(arguments.name)
    if path.name in ("", "..") or arguments.name.endswith(os.sep) or not arguments.name.isprintable():
        raise InputError(f"{quote(arguments.name)} cannot name a file. Give a name such as my_robot.")
    if _ASSIGNS in arguments.name:
        raise InputError(f"{quote(arguments.name)} is a xacro argument. Give the model's name first.")
    if path.suffix.lower() not in (".yaml", ".yml"):
        path = path.with_name(f"{path.name}.yaml")
    # --joints takes all the words after it, and so also any name:=value there.
    patterns = [word for word in arguments.joints if _ASSIGNS not in word]
    assignments = [*arguments.assignments, *(word for word in arguments.joints if _ASSIGNS in word)]
    xacro_arguments = _xacro_arguments(assignments)
    if _is_a_description(arguments.source):
        text, edit, findings = _start_a_robot(arguments.source, xacro_arguments, patterns, path)
    elif patterns or xacro_arguments:
        raise InputError("--joints and name:=value need --from with a URDF or xacro file.")
    else:
        text, edit, findings = _start(arguments.source, path)
    parse_model(text, str(path), home=path.parent)
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"{path}: exists already. Choose another name, or move that file away.") from None
    try:
        with atomic_write(path) as file:
            file.write(text)
    except BaseException:
        path.unlink()
        raise
    word = shlex.quote(str(path))
    for sentence in findings:
        print(printable(sentence))
    print(printable(f"Wrote {path}. {edit}, then:"))
    print(printable(f"  adaptive-observer estimate {word} LOG --report report.html"))
    print(printable(f"  adaptive-observer design {word} -o params.yaml"))
    return 0


def _xacro_arguments(assignments: Sequence[str]) -> dict[str, str]:
    """Where a name is given twice, the later value holds, as it does for `xacro`."""
    found = {}
    for word in assignments:
        name, assigns, value = word.partition(_ASSIGNS)
        if not (name.strip() and assigns):
            raise InputError(f"{quote(word)} is not a xacro argument. Write one as name:=value.")
        found[name.strip()] = value.strip()
    return found


def _is_a_description(source: str | None) -> bool:
    if source is None:
        return False
    return source.lower().endswith((".urdf", ".xacro", ".xml")) or source.startswith("package://")


def _start_a_robot(source: str, xacro_arguments: dict[str, str], patterns: list[str], path: Path) -> Start:
    from ..model.loader import robot_from_urdf
    from ..model.robot.selection import joints_from_the_base
    from .starter import robot_starter

    urdf = source if source.startswith("package://") else os.path.relpath(source)
    model, unused_arguments = robot_from_urdf(urdf, xacro_arguments, patterns)
    tree = model.tree
    findings = [
        f"The description has no argument {quote(name)}, so it is left out." for name in unused_arguments
    ]
    findings += [f"Joints: {', '.join(model.joints)}.", f"Tip: {tree.tip}."]
    past_the_tip = joints_from_the_base(tree.urdf, tree.bodies[tree.tip_body].joint.child)
    if fingers := [name for name in past_the_tip if name in model.joints]:
        findings.append(
            f"Beyond the arm's last joint: {', '.join(fingers)}. Where such a joint has no measured effort, "
            "remove it from `joints` and `effort_scale`, or choose the others with --joints."
        )
    text = robot_starter(model, model.urdf_from(path.parent))
    return Start(_renamed(text, path.stem), _CHECK_A_ROBOT, findings)


def _start(source: str | None, path: Path) -> Start:
    from ..model.loader import edit_model, load_model
    from ..model.rewrite import rewritten
    from .starter import STARTER, optional_keys

    if source and _is_a_bag(Path(source)):
        from ..wheeled.text import model_from_bag

        with progress("reading") as show:
            base = model_from_bag(Path(source), show)
        return Start(_renamed(base.text, path.stem), "Check what it chose", base.findings)
    given = load_model(source) if source else None
    if given and (changes := given.changes_for_a_copy_in(path.parent)):
        moved = edit_model(given, changes, same_urdf=True)
        return Start(_renamed(rewritten(given.text, moved.text), path.stem), _CHECK_A_ROBOT)
    text = _renamed(given.text if given else STARTER, path.stem)
    text = text if optional_keys() in text else f"{text.rstrip()}\n\n{optional_keys()}"
    return Start(text, "Put your plant's equations and ranges in it")


def _is_a_bag(path: Path) -> bool:
    from ..logs.formats import TABLES, identify
    from ..model.bundled import bundled_models

    is_a_model = str(path) in bundled_models() or (
        path.suffix in (".yaml", ".yml") and path.stem != "metadata"
    )
    return path.exists() and not is_a_model and identify(path)[1] not in TABLES


def _renamed(text: str, name: str) -> str:
    """Where the text has no simple `name` line, it is left alone: the file's name is the default."""
    from .starter import yaml_text

    return re.sub(r"(?m)^name *:.*$(?:\n +[^\s#].*$)*", lambda _: f"name: {yaml_text(name)}", text, count=1)

"""`init NAME [--from SOURCE]`: a commented model file to start from."""

import argparse
import json
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..model.errors import InputError, quote
from .terminal import printable, progress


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
        help="start from this model file, bundled model or URDF, or from a wheeled base's bag",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..model.loader import parse_model
    from ..storage.atomic import atomic_write

    path = Path(arguments.name)
    if path.name in ("", "..") or arguments.name.endswith(os.sep) or not arguments.name.isprintable():
        raise InputError(f"{quote(arguments.name)} cannot name a file. Give a name such as my_robot.")
    if path.suffix.lower() not in (".yaml", ".yml"):
        path = path.with_name(f"{path.name}.yaml")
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


def _start(source: str | None, path: Path) -> Start:
    from ..model.loader import edit_model, load_model, robot_from_urdf
    from ..model.rewrite import rewritten
    from .starter import STARTER, optional_keys, robot_starter

    check = "Set its sample_rate, and effort_scale if the driver gives currents"
    if source and (source.lower().endswith((".urdf", ".xacro", ".xml")) or source.startswith("package://")):
        urdf = source if source.startswith("package://") else os.path.relpath(source)
        model = robot_from_urdf(urdf, "--from")
        return Start(_renamed(robot_starter(model, _spelled(model.urdf_from(path.parent))), path.stem), check)
    if source and _is_a_bag(Path(source)):
        from ..wheeled.text import model_from_bag

        with progress("reading") as show:
            base = model_from_bag(Path(source), show)
        return Start(_renamed(base.text, path.stem), "Check what it chose", base.findings)
    given = load_model(source) if source else None
    if given and (changes := given.changes_for_a_copy_in(path.parent)):
        moved = edit_model(given, changes, same_urdf=True)
        return Start(_renamed(rewritten(given.text, moved.text), path.stem), check)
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


def _spelled(text: str) -> str:
    return (
        text
        if re.fullmatch(r"[\w./][\w./-]*", text) and text != "null"
        else json.dumps(text, ensure_ascii=False)
    )


def _renamed(text: str, name: str) -> str:
    """Where the text has no simple `name` line, it is left alone: the file's name is the default."""
    return re.sub(r"(?m)^name *:.*$(?:\n +[^\s#].*$)*", lambda _: f"name: {_spelled(name)}", text, count=1)

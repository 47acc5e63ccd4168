"""`init NAME [--from MODEL]`: a commented model file to start from."""

import argparse
import json
import os
import re
import shlex
from pathlib import Path

from ..model.errors import InputError, quote
from .terminal import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the model's name; writes NAME.yaml")
    parser.add_argument(
        "--from", dest="source", metavar="MODEL", help="start from this model file or bundled model"
    )


def run(arguments: argparse.Namespace) -> int:
    from ..model.loader import load_model, parse_model
    from ..storage.atomic import atomic_write
    from .starter import STARTER, optional_keys

    path = Path(arguments.name)
    if path.name in ("", "..") or arguments.name.endswith(os.sep) or not arguments.name.isprintable():
        raise InputError(f"{quote(arguments.name)} cannot name a file. Give a name such as my_robot.")
    if path.suffix.lower() not in (".yaml", ".yml"):
        path = path.with_name(f"{path.name}.yaml")
    text = _renamed(load_model(arguments.source).text if arguments.source else STARTER, path.stem)
    if optional_keys() not in text:
        text = f"{text.rstrip()}\n\n{optional_keys()}"
    parse_model(text, str(path))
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
    print(printable(f"Wrote {path}. Put your plant's equations and ranges in it, then:"))
    print(printable(f"  adaptive-observer estimate {word} LOG --report report.html"))
    print(printable(f"  adaptive-observer design {word} -o params.yaml"))
    return 0


def _renamed(text: str, name: str) -> str:
    """Where the text has no simple `name` line, it is left alone: the file's name is the default."""
    spelled = (
        name if re.fullmatch(r"\w[\w.-]*", name) and name != "null" else json.dumps(name, ensure_ascii=False)
    )
    return re.sub(r"(?m)^name *:.*$(?:\n +[^\s#].*$)*", lambda _: f"name: {spelled}", text, count=1)

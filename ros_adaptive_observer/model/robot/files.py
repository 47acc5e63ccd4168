"""Finds a robot's description, and gives it as URDF text."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from ..document import decoded
from ..errors import InputError, quote

MAX_BYTES = 5_000_000
XACRO_SECONDS = 15
XACRO_MEMORY = 1_000_000_000
PACKAGE = "package://"
_XACRO_TAG = re.compile(r"<xacro:\w")


def is_inline(urdf: str) -> bool:
    return urdf.lstrip().startswith("<")


def locate_urdf(urdf: str, home: Path) -> Path:
    """`home` is the folder of the model file."""
    if not urdf.startswith(PACKAGE):
        return home / os.path.expanduser(urdf.removeprefix("file://"))
    name, _, rest = urdf.removeprefix(PACKAGE).partition("/")
    return package_folder(name, home) / rest


def package_folder(name: str, home: Path) -> Path:
    for folder in _places(name, home.absolute()):
        with suppress(OSError):
            if re.search(rf"<name>\s*{re.escape(name)}\s*</name>", decoded(_bytes(folder / "package.xml"))):
                return folder
    raise InputError(f"the package {quote(name)} was not found. Source its workspace, or give a plain path.")


def _places(name: str, home: Path) -> Iterator[Path]:
    """Installed packages first; then, for a workspace that is not built, those around the file."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", name)
    for folder in (home, *home.parents):
        yield from (folder, folder / name)


class Description(NamedTuple):
    text: str
    """As plain URDF."""
    files: tuple[Path, ...] = ()
    """All that were read for it."""


def read_description(path: Path) -> Description:
    """A file with macros goes through xacro."""
    try:
        text = decoded(_bytes(path))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    refuse_entities(text)
    macros = _XACRO_TAG.search(re.sub(r"(?s)<!--.*?(?:-->|\Z)", "", text))
    return _expanded(path) if macros or path.suffix == ".xacro" else Description(text, (path,))


def refuse_entities(text: str) -> None:
    if "<!ENTITY" in text:
        raise InputError("declares an XML entity, which is not allowed. Use a xacro property in its place.")


def _bytes(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise OSError("it is not a file")
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise OSError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    return raw


def _expanded(path: Path) -> Description:
    """In a process of its own, since a few lines of macros can ask for any amount of time and memory."""
    if not find_spec("xacro"):
        raise InputError("holds macros, and xacro is not installed. Source ROS 2, or `pip install xacro`.")
    try:
        done = subprocess.run(
            [sys.executable, "-m", __name__, str(path.absolute())],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=XACRO_SECONDS,
            cwd=Path(__file__).parents[3],
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"xacro did not finish within the limit of {XACRO_SECONDS} s.") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        raise InputError(f"xacro failed: {quote(said[-1] if said else done.returncode, 300)}.")
    answer = json.loads(done.stdout)
    return Description(answer["text"], (path, *map(Path, answer["includes"])))


def _run_xacro(path: Path) -> None:
    import resource

    import xacro
    from xacro import substitution_args

    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (XACRO_MEMORY, XACRO_MEMORY))
    # Its own search for a package needs a built and sourced workspace.
    substitution_args._eval_find = lambda name: str(package_folder(name, path.parent))
    screen, sys.stdout = sys.stdout, sys.stderr
    try:
        text = xacro.process_file(str(path)).toprettyxml(indent="  ")
    except MemoryError:
        sys.exit(f"it needs more than the limit of {XACRO_MEMORY:,} bytes of memory")
    except Exception as error:
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
    if len(text.encode()) > MAX_BYTES:
        sys.exit(f"it expands to more than the limit of {MAX_BYTES:,} bytes")
    json.dump({"text": text, "includes": xacro.all_includes}, screen)


if __name__ == "__main__":
    _run_xacro(Path(sys.argv[1]))

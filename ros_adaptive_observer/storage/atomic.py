"""Writes a file whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..model.errors import InputError


def is_read_only(path: Path) -> bool:
    """Whether its owner has protected the file. Nothing else would stop `atomic_write` from replacing it."""
    return not path.stat().st_mode & stat.S_IWUSR


@contextmanager
def atomic_write(path: Path, binary: bool = False, scratch: Path | None = None) -> Iterator[IO[Any]]:
    """A file that takes the place of `path`, and its permissions, when the block ends without an error.

    A writer that may be killed again and again names its `scratch` file, so that leftovers do not pile up.
    """
    options: dict[str, Any] = {"mode": "wb"} if binary else {"mode": "w", "encoding": "utf-8", "newline": ""}
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with open(path, **options) as file:
                yield file
            return
        target = path.resolve()
        scratch = scratch or target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
        try:
            with open(scratch, **options) as file:
                _copy_permissions(target, file.fileno())
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(scratch, target)
        finally:
            with suppress(OSError):
                scratch.unlink()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None


def _copy_permissions(old: Path, new: int) -> None:
    """As far as the user may, and the file system has any."""
    if not old.exists():
        return
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(new, owner, group)
    with suppress(OSError):
        os.chmod(new, stat.S_IMODE(status.st_mode))

"""Writes a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..model.errors import InputError


@contextmanager
def atomic_write(path: Path, binary: bool = False, scratch: Path | None = None) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` when the block ends without an error.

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

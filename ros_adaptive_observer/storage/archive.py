"""Spools a recording's windows to a temporary file, so that memory does not grow with its length."""

import json
import math
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress

import numpy as np

from ..model.errors import InputError


class FileArchive(AbstractContextManager["FileArchive"]):
    """Each record is a line of names and shapes, followed by the arrays' bytes."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed by __exit__

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._file.close()

    def append(self, record: dict[str, np.ndarray]) -> None:
        heading = json.dumps({name: array.shape for name, array in record.items()}).encode() + b"\n"
        try:
            self._file.seek(0, 2)
            self._file.write(
                b"".join([heading, *(np.asarray(array, float).tobytes() for array in record.values())])
            )
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot hold a temporary copy of the samples: {error.strerror}. "
                "Free some space, or set TMPDIR."
            ) from None

    def clear(self) -> None:
        self._file.truncate(0)

    def __iter__(self) -> Iterator[dict[str, np.ndarray]]:
        self._file.seek(0)
        while heading := self._file.readline():
            yield {
                name: np.frombuffer(self._file.read(8 * math.prod(shape))).reshape(shape)
                for name, shape in json.loads(heading).items()
            }

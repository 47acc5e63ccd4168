"""Spools a recording's rows to a temporary file, so that memory does not grow with its length."""

import os
import tempfile
from contextlib import AbstractContextManager, suppress

import numpy as np

from ..model.errors import InputError


class FileArchive(AbstractContextManager["FileArchive"]):
    """Rows of doubles, all of one width. Several threads may read at once."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed by __exit__
        self._width = 0

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._file.close()

    def append(self, rows: np.ndarray) -> None:
        self._width = rows.shape[1]
        try:
            self._file.seek(0, 2)
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot hold a temporary copy of the samples: {error.strerror}. "
                "Free some space, or set TMPDIR."
            ) from None

    def clear(self) -> None:
        self._file.truncate(0)

    def read(self, first: int, count: int) -> np.ndarray:
        content = os.pread(self._file.fileno(), 8 * self._width * count, 8 * self._width * first)
        return np.frombuffer(bytearray(content)).reshape(count, self._width)

"""Keeps a recording's rows in a temporary file, so that memory does not grow with its length."""

import os
import tempfile
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

import numpy as np

from ..model.errors import InputError

_DOUBLE_BYTES = 8


class Span(NamedTuple):
    first_row: int
    row_count: int


class FileArchive(AbstractContextManager["FileArchive"]):
    """Rows of doubles, all of one width. Several threads may read at once.

    The file is gone when the archive is closed or the process ends.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed by close()
        self._width = 0
        self._row_count = 0

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(OSError):  # closing tries again to write what a full disk refused
            self._file.close()

    def append(self, rows: np.ndarray) -> None:
        """Adds `rows`, of shape (count, width), after those that are there."""
        self._width = rows.shape[1]
        try:
            self._file.seek(0, os.SEEK_END)
            self._file.write(np.asarray(rows, float).tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot hold a temporary copy of the samples: {error.strerror}. "
                "Free some space, or set TMPDIR to a folder that has room."
            ) from None
        self._row_count += len(rows)

    def append_block(self, rows: np.ndarray) -> Span:
        """Appends `rows`, and returns the arguments with which `read` gives them back."""
        span = Span(self._row_count, len(rows))
        self.append(rows)
        return span

    def clear(self) -> None:
        self._file.truncate(0)
        self._row_count = 0

    def read(self, first: int, count: int) -> np.ndarray:
        row_bytes = _DOUBLE_BYTES * self._width
        content = os.pread(self._file.fileno(), row_bytes * count, row_bytes * first)
        return np.frombuffer(bytearray(content)).reshape(count, self._width)

"""Arrays kept in a temporary file, which is gone when it is closed or the process ends."""

import tempfile
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..model.errors import InputError


class Slot(NamedTuple):
    position: int
    shape: tuple[int, ...]


class Spool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._size = 0

    def put(self, array: np.ndarray) -> Slot:
        slot, data = Slot(self._size, array.shape), np.ascontiguousarray(array, float).tobytes()
        try:
            self._file.seek(self._size)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot hold the samples while they are read: {error.strerror}. "
                "Free some space, or set TMPDIR to a folder that has room."
            ) from None
        self._size += len(data)
        return slot

    def get(self, slot: Slot) -> np.ndarray:
        self._file.seek(slot.position)
        return np.frombuffer(self._file.read(8 * int(np.prod(slot.shape)))).reshape(slot.shape)

    def close(self) -> None:
        with suppress(OSError):  # closing tries again to write what a full disk refused
            self._file.close()

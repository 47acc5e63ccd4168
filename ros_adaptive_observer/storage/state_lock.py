"""Keeps a state file to one process, by a lock on a hidden file beside it. The lock ends with the process."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

from ..model.errors import InputError


class StateLock:
    def __init__(self, path: Path) -> None:
        target = Path(os.path.realpath(path))
        self.path, self._beside = path, target.with_name(f".{target.name[:200]}.lock")
        self._descriptor: int | None = None

    def claim(self) -> None:
        """Raises InputError where another process has the lock.

        Where the folder takes no lock it does nothing, and can be tried again before a save.
        """
        with suppress(OSError):
            self._beside.parent.mkdir(parents=True, exist_ok=True)
            while self._descriptor is None:
                self._descriptor = self._locked()

    def release(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                self._beside.unlink()
            os.close(self._descriptor)
            self._descriptor = None

    def _locked(self) -> int | None:
        """None where its last holder has removed the file meanwhile."""
        descriptor, held = os.open(self._beside, os.O_RDONLY | os.O_CREAT, 0o666), False
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = self._beside.exists() and os.path.samestat(os.fstat(descriptor), self._beside.stat())
        except BlockingIOError:
            raise InputError(
                f"{self.path}: another node is using this state_file, and each would overwrite what the "
                "other has learned. Give each its own file, or stop that node."
            ) from None
        finally:
            if not held:
                os.close(descriptor)
        return descriptor if held else None

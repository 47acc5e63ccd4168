"""Keeps the state file: reads it at the start, and writes it on another thread."""

import os
import tempfile
import time
from concurrent.futures import Future, ThreadPoolExecutor

from ..estimation.engine import Engine
from ..estimation.learning.interface import Snapshot
from ..model.errors import InputError
from ..storage.state_file import Resolve, load_state, set_aside, write_snapshot
from ..storage.state_lock import StateLock

_FINISH_SECONDS = 0.4
_UNSAVED = "The state is not being saved:"


class Saver:
    """`problems` says what is wrong with the file, and `note` what was found at the start."""

    def __init__(self, lock: StateLock, estimator: Engine, resolve: Resolve) -> None:
        self.path, self._lock, self._estimator, self._resolve = lock.path, lock, estimator, resolve
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._writing: Future[None] | None = None
        self._snapshot: Snapshot | None = None
        self._saved_learned = estimator.learned
        self._saved_at = time.monotonic()
        self.saves = 0
        self.problems: dict[str, str] = {}
        self.note = f"{self.path} does not exist yet; starting afresh."
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise InputError(f"state_file: {self.path} is not a file. Give the name of a file.")
        if os.path.exists(self.path):
            self._resume()
        self._try_writing()

    def poll(self, period: float) -> None:
        """Starts a save when one is due, there is something new, and the learner is between events."""
        due = time.monotonic() - self._saved_at >= period and not (self._writing and not self._writing.done())
        new = self._estimator.learned is not self._saved_learned or "write" in self.problems
        if due and new and not self._estimator.learning:
            self._start()

    def save(self) -> bool:
        """Saves now, and waits for it. An event that will not finish soon leaves the last save standing."""
        deadline = time.monotonic() + _FINISH_SECONDS
        while self._estimator.learning and time.monotonic() < deadline:
            self._estimator.learn(1)
        if self._estimator.learning and self._snapshot is None:
            return False
        self._start().result()
        return "write" not in self.problems

    def remember(self) -> None:
        """Takes a snapshot to fall back on, where the learner is between events."""
        if not self._estimator.learning:
            self._snapshot = self._estimator.snapshot()

    def close(self) -> None:
        self._thread.shutdown()

    def _resume(self) -> None:
        try:
            load_state(self.path, self._estimator, self._resolve)
            self._saved_learned, self.note = self._estimator.learned, f"Resumed from {self.path}."
        except InputError as error:
            try:
                self.note = self.problems["read"] = (
                    f"{error} Kept as {set_aside(self.path)}; starting afresh."
                )
            except OSError as failure:
                raise InputError(f"state_file: {error} It cannot be set aside: {failure.strerror}.") from None

    def _try_writing(self) -> None:
        """The first save may be a long way off, and so may whoever could mend the path."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=self.path.resolve().parent, buffering=0) as file:
                file.write(b"\0")
        except OSError as error:
            self.problems["write"] = f"{_UNSAVED} {self.path}: cannot be written: {error.strerror}."

    def _start(self) -> "Future[None]":
        self.remember()
        self._saved_learned, self._saved_at = self._estimator.learned, time.monotonic()
        assert self._snapshot
        self._writing = self._thread.submit(self._write, self._snapshot)
        return self._writing

    def _write(self, snapshot: Snapshot) -> None:
        # `problems` is replaced whole, since the node's thread may be reading it.
        others = {key: text for key, text in self.problems.items() if key != "write"}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock.claim()
            write_snapshot(self.path, self._estimator.model, snapshot, self._resolve)
            self.saves, self.problems = self.saves + 1, others
        except (InputError, OSError) as error:
            self.problems = {**others, "write": f"{_UNSAVED} {error}"}

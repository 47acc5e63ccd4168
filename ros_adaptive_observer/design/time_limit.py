"""Bounds the time of a design, and keeps a record of what it has tried.

Past the limit the solver finds nothing more, so every search ends at once with the best that it has.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

DEFAULT_SECONDS = 60.0
"""For a command whose job is the design."""
IN_PASSING_SECONDS = 20.0
"""For one that can go on without a certificate."""
SOLVER_MEMORY = 4_000_000_000
"""Bytes."""
_QUIET_SECONDS = 5.0
"""Between two lines of progress, and before the first. Most designs are over by then."""

Progress = Callable[[str], None]


class TimeLimit:
    def __init__(self, seconds: float, progress: Progress | None) -> None:
        self.seconds, self._progress = seconds, progress
        self._began = self._spoke_at = time.monotonic()
        self._rates_by_form: dict[str, dict[str, None]] = {}
        self._attempt = self._announced = ""
        self.out_of_memory = False
        """Whether some inequality was too large to solve."""

    @property
    def remaining(self) -> float:
        return self._began + self.seconds - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def begin_attempt(self, form: str, decay_rate: float) -> None:
        if self.expired:
            return
        self._rates_by_form.setdefault(form, {})[f"{decay_rate:.3g}"] = None
        self._attempt = f"the {form} form at a decay rate of {decay_rate:.3g} 1/s"
        self.announce_after_a_silence()

    def announce_after_a_silence(self) -> None:
        if time.monotonic() - self._spoke_at > _QUIET_SECONDS:
            self.announce()

    def announce(self) -> None:
        """Says which attempt is under way, unless that has been said."""
        if self._progress and self._attempt != self._announced:
            self._announced, self._spoke_at = self._attempt, time.monotonic()
            spent = self._spoke_at - self._began
            self._progress(f"designing, {spent:.0f} s of at most {self.seconds:g}: {self._attempt}")

    def account(self) -> str:
        """A sentence on what was tried before the time or the memory ran out."""
        tried = [
            f"the {form} form at decay rates of {', '.join(rates)} 1/s"
            for form, rates in self._rates_by_form.items()
        ]
        listed = f", after trying {' and '.join(tried)}" if tried else ""
        reached = f"{self.seconds:g} s" if self.expired else f"{SOLVER_MEMORY / 1e9:g} GB of memory"
        return f"The search reached its limit of {reached}{listed}."


_current: ContextVar[TimeLimit] = ContextVar("time_limit")


def current_limit() -> TimeLimit:
    return _current.get(TimeLimit(math.inf, None))


@contextmanager
def limited_to(seconds: float, progress: Progress | None = None) -> Iterator[TimeLimit]:
    limit = TimeLimit(seconds, progress)
    token = _current.set(limit)
    try:
        yield limit
    finally:
        _current.reset(token)

"""What the node says on /diagnostics of its own pace."""

import math
from collections import Counter
from time import monotonic, process_time

from .status import RECENT, STALE, WARN, Entry

MIN_STALL_SECONDS = 0.1
"""A pause between two steps is a stall once it is longer than this and `MIN_STALL_PERIODS`."""
MIN_STALL_PERIODS = 3
MIN_SHARE_OF_STEPS = 0.8
"""The node is slow where it makes fewer of its steps than this, less `UNCOUNTED_STEPS`."""
UNCOUNTED_STEPS = 2
"""A step at either end of a report may fall into the neighbouring one."""
MIN_SLOW_REPORTS = 2
"""It says so once it has been slow in this many reports in a row."""
MAX_STARVED_SHARE = 0.8
"""A slow node is starved while it gets less than this share of a core. With more, it has too much to do."""

_NO_CLOCK = "use_sim_time is set, but /clock is silent or stands still. Publish it, or unset that."
_STALLED = "The node stalled, and has caught up. Look for other load on its core."


class Meter:
    """What the node did from one report to the next. `end` sets the three times."""

    seconds: float
    """On the steady clock."""
    clock_seconds: float
    """On the node's own clock, which may be simulated."""
    cpu_seconds: float

    def __init__(self, clock: float, last_step: float | None = None) -> None:
        """`clock` is what the node's own clock reads now."""
        self._began = monotonic()
        self._clock_at_first = clock
        self._cpu_at_first = process_time()
        self._last_step = last_step or self._began
        self.steps = 0
        self.step_seconds = 0.0
        self.longest_step = 0.0
        self.longest_interval = 0.0
        self.learning_seconds = 0.0
        self.messages: Counter[str] = Counter()
        self.skipped_messages = 0

    def count_a_step(self, began: float, ended: float) -> None:
        self.steps += 1
        self.step_seconds += ended - began
        self.longest_step = max(self.longest_step, ended - began)
        self.longest_interval = max(self.longest_interval, began - self._last_step)
        self._last_step = began

    def end(self, clock: float) -> "Meter":
        """Returns the meter for the next report."""
        self.seconds = monotonic() - self._began
        self.clock_seconds = clock - self._clock_at_first
        self.cpu_seconds = process_time() - self._cpu_at_first
        return Meter(clock, self._last_step)


class Timing:
    def __init__(self, sample_rate: float, path: str) -> None:
        """`path` says how the kernels run."""
        self._rate = sample_rate
        self._path = path
        self._stalls = 0
        self._skipped_messages = 0
        self._slow_reports_in_a_row = 0
        self._reports_since_stall = math.inf
        self._reports_since_skip = math.inf

    @property
    def has_skipped_lately(self) -> bool:
        return self._reports_since_skip < RECENT

    def entry(self, meter: Meter, simulated: bool) -> Entry:
        """Call it once for each report."""
        self._count(meter, simulated)
        entry = Entry("timing", "Keeping up.")
        entry.values = {
            "path": self._path,
            "step rate (Hz)": meter.steps / meter.seconds,
            "mean step time (s)": meter.step_seconds / max(meter.steps, 1),
            "longest step time (s)": meter.longest_step,
            "longest interval (s)": meter.longest_interval,
            "share of time learning": meter.learning_seconds / meter.seconds,
            "share of a core": meter.cpu_seconds / meter.seconds,
            "stalls": self._stalls,
            "skipped messages": self._skipped_messages,
        }
        is_slow = self._slow_reports_in_a_row >= MIN_SLOW_REPORTS
        if simulated and meter.clock_seconds == 0:
            entry.add(STALE, {"clock": _NO_CLOCK})
        elif meter.skipped_messages:
            entry.add(WARN, {"skipped": _skipping(meter)})
        elif is_slow:
            entry.add(WARN, {"rate": self._slow(meter, simulated)})
        elif self._reports_since_stall < RECENT:
            entry.add(WARN, {"stall": _STALLED})
        return entry

    def _count(self, meter: Meter, simulated: bool) -> None:
        self._skipped_messages += meter.skipped_messages
        self._reports_since_skip = 0 if meter.skipped_messages else self._reports_since_skip + 1
        self._reports_since_stall += 1
        if not simulated and meter.longest_interval > max(MIN_STALL_SECONDS, MIN_STALL_PERIODS / self._rate):
            self._stalls += 1
            self._reports_since_stall = 0
        steps_due = self._rate * (meter.clock_seconds if simulated else meter.seconds)
        if meter.steps < MIN_SHARE_OF_STEPS * steps_due - UNCOUNTED_STEPS:
            self._slow_reports_in_a_row += 1
        else:
            self._slow_reports_in_a_row = 0

    def _slow(self, meter: Meter, simulated: bool) -> str:
        made = meter.steps / (meter.clock_seconds if simulated else meter.seconds)
        steps = f"makes {made:.0f} of its {self._rate:g} steps a second"
        if simulated:
            return f"The node {steps}. Publish /clock more often, or slow it down."
        return f"{_lack_of_time(meter)}, and {steps}. Free a core, or lower sample_rate."


def _skipping(meter: Meter) -> str:
    return (
        f"{_lack_of_time(meter)}, and cannot take all its messages. It skips some, and has paused learning. "
        "Free a core, or lower the rates of its topics."
    )


def _lack_of_time(meter: Meter) -> str:
    share = meter.cpu_seconds / meter.seconds
    if share < MAX_STARVED_SHARE:
        return f"The node is starved of CPU: it gets {share:.0%} of a core"
    return f"The node is overloaded: it uses {share:.0%} of a core"

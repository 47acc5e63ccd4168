"""Recognises the heading of a time column, and the unit that it states."""

import re

from .table import fold, split_unit

_NAMES = (
    *("t", "time", "timestamp", "time_stamp", "stamp", "tout", "datetime", "date_time", "date/time"),
    *("elapsed", "elapsed_time", "time_elapsed", "sim_time", "test_time", "unix_time", "epoch", "x_value"),
    *("zeit", "temps", "tiempo", "tempo", "tijd", "tid", "время", "时间", "時間", "date"),
)
_SPELLINGS = {
    "ns": ("ns", "nsec", "nsecs", "nanos", "nanosec", "nanosecond", "nanoseconds"),
    "us": ("us", "μs", "usec", "usecs", "micros", "microsec", "microsecond", "microseconds"),
    "ms": ("ms", "msec", "msecs", "millis", "millisec", "millisecond", "milliseconds"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "min": ("min", "mins", "minute", "minutes"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
    "d": ("d", "day", "days"),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}


def time_unit(text: str) -> str | None:
    """The key of `TIME_UNITS` that `text` spells, if any."""
    return _UNITS.get(fold(text).rstrip("."))


def unit_in_name(name: str) -> str | None:
    """The unit that ends a name such as time_ms, TimeUS, t/s or millis."""
    words = re.split(r"[\s_/.,]+|(?<=[a-z])(?=[A-Z])", name.strip())
    return time_unit(words[-1]) if len(words) > 1 or len(name) > 1 else None


def time_name(heading: str) -> int:
    """0 if this is no name for time; otherwise a rank, which is higher for a more usual name."""
    name = re.sub(r"(?<=[^\W\d_]{2})[ _.]?\d{1,3}$", "", split_unit(heading)[0])  # Time_1, but not T1
    folded = fold(name)
    if unit_in_name(name):
        if time_unit(name):
            return 1 if len(folded) > 3 or folded == "sec" else 0
        folded = fold(re.sub(r"(?:[\s_/.,]+|(?<=[a-z])(?=[A-Z]))(?:[A-Z]?[a-zµμ]+|[A-Z]+)$", "", name))
    return len(_NAMES) + 1 - _NAMES.index(folded) if folded in _NAMES else 0

"""Recognises the heading of a time column, and the unit that it states."""

import re

from .table import fold
from .units import split_unit, time_unit

_NAMES = (
    *("test_time", "testtime", "total_time"),  # beside these, `time` is that of a step
    *("t", "time", "timestamp", "time_stamp", "stamp", "tout", "datetime", "date_time", "date/time"),
    *("elapsed", "elapsed_time", "time_elapsed", "sim_time", "unix_time", "epoch", "x_value"),
    *("zeit", "temps", "tiempo", "tempo", "tijd", "tid", "время", "时间", "時間", "date"),
)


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

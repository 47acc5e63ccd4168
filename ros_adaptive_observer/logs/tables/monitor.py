"""The time that a serial monitor puts before each line, as in `10:20:00.100 -> ` or `[10:20:00.100] `."""

import re

from .cells import is_value
from .labelled import are_labelled
from .table import fold
from .text import find_separator, split_line
from .time_names import time_name
from .units import split_unit

_CLOCK = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ])?\d\d?:\d\d:\d\d(?:[.,:]\d{1,9})?"
_MARKED = re.compile(rf"(?:({_CLOCK}) ?(?:->|→|>|:(?= ))|\[ *({_CLOCK}|\d+\.\d+)\](?: ?->|[:,;])?)[ \t]*")
_BARE = re.compile(rf"({_CLOCK})[ \t]+")


def find_prefix(head: list[str], wanted: list[str]) -> re.Pattern[str] | None:
    """Returns the form of the prefix that most of the later lines have, if there is one."""
    filled = [line for line in head if line.strip()]
    later = filled[len(filled) // 2 :]
    if 2 * sum(bool(split_prefix(line, _MARKED)[0]) for line in later) > len(later):
        return _MARKED
    if 2 * sum(bool(split_prefix(line, _BARE)[0]) for line in later) <= len(later):
        return None
    # A table's own first column looks the same, but for the line of its headings.
    printed = [text for time, text in (split_prefix(line, _BARE) for line in filled) if time]
    return _BARE if are_labelled(printed) or _has_headings(printed, wanted) else None


def split_prefix(line: str, prefix: re.Pattern[str] | None) -> tuple[str, str]:
    """Returns the monitor's time, which is empty where there is none, and what the device printed."""
    line = line.rstrip("\n")
    if line.startswith('"'):  # a spreadsheet has saved the capture again
        line = line.replace('"', "")
    match = prefix.match(line) if prefix else None
    if not match:
        return "", line
    return match[match.lastindex or 0], line[match.end() :]


def _has_headings(lines: list[str], wanted: list[str]) -> bool:
    separator, known = find_separator(lines), set(map(fold, wanted))
    for cells in (split_line(line, separator) for line in lines):
        named = any(time_name(cell) or fold(split_unit(cell)[0]) in known for cell in cells)
        if named and len(cells) > 1 and not any(map(is_value, cells)):
            return True
    return False

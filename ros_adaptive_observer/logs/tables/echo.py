"""The text of `ros2 topic echo` or `rostopic echo`: a YAML document for each message of one topic.

A message becomes a row, and each field a column with its path as the heading.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import yaml

from ...model.errors import InputError
from .layout import LOST
from .spooled import Record, table_of_records
from .table import Table
from .text import open_lines

MAX_MESSAGE_CHARACTERS = 1_000_000
MAX_DEPTH = 32
MIN_YAML_SHARE = 0.8
"""Of the first lines. The others may be a shell's prompt, or warnings."""
TIME = "message time (s)"
"""The heading of a message's arrival where that was printed, and else of its first stamp."""

_END = "---"
_YAML_LINE = re.compile(r"\s|- |-$|\{|(?!WARNING)\w+:(?:\s|$)")
_FIELD_LINE = re.compile(r"\{?\w+:(?:\s|$)")
_STAMP_SECONDS = re.compile(r"((?:.*\.)?stamp\.)(secs?)")
_FRACTIONS = {"sec": "nanosec", "secs": "nsecs"}
_ARRIVAL = "received_timestamp"
"""With --include-message-info, a document with this key comes before each message."""
_NOT_FINITE = {".nan": "NaN", ".inf": "inf", "-.inf": "-inf"}
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def is_echo(head: list[str]) -> bool:
    lines = [line.rstrip() for line in head if line.strip()]
    in_yaml = sum(line == _END or bool(_YAML_LINE.match(line)) for line in lines)
    return _END in lines and any(map(_FIELD_LINE.match, lines)) and in_yaml >= MIN_YAML_SHARE * len(lines)


def read_echo(path: Path, scratch: Path, source: str) -> Table:
    notes: dict[str, str] = {}
    with open_lines(path, source, notes) as (lines, _):
        table = table_of_records(source, _messages(source, lines, notes), scratch, {})
    table.description, table.notes, table.holds_messages = "messages of one topic, as YAML", notes, True
    return table


def _messages(source: str, lines: Iterable[str], notes: dict[str, str]) -> Iterator[Record]:
    broken: list[int] = []
    arrival = ""
    for line, text in _documents(source, lines):
        fields = _fields(text) if text else None
        if not fields:
            broken.append(line)
        elif _ARRIVAL in fields and "source_timestamp" in fields:
            arrival = _seconds("0", fields[_ARRIVAL])
        else:
            time = arrival or _first_stamp(fields)
            yield line, {TIME: time, **fields} if time else fields
            arrival = ""
    if broken:
        notes["broken_messages"] = (
            f"Left out: {len(broken):,} message(s) that are cut off or are no YAML, from line {broken[0]}."
        )


def _documents(source: str, lines: Iterable[str]) -> Iterator[tuple[int, str | None]]:
    """Yields the first line's number and the text of each. The text is None for a last one with no end."""
    document: list[str] = []
    start = size = 0
    for number, line in enumerate(lines, 1):
        if line.rstrip() == _END:
            if document:
                yield start, "".join(document)
            document, size = [], 0
        elif line.strip() and _YAML_LINE.match(line) and not LOST.match(line):
            start = start if document else number
            document.append(line)
            size += len(line)
            if size > MAX_MESSAGE_CHARACTERS:
                raise InputError(
                    f"{source}: the message at line {start} is longer than the limit of "
                    f"{MAX_MESSAGE_CHARACTERS:,} characters. Record a bag."
                )
    if document:
        yield start, None


@dataclass
class _Level:
    """A mapping or a list that the parser is within."""

    path: str
    is_list: bool
    entries: int = 0
    key: str | None = None

    def next_path(self) -> str:
        """Returns the path of the value that comes now, and moves on."""
        key, self.key = self.key, None
        self.entries += 1
        return f"{self.path}[{self.entries - 1}]" if self.is_list else f"{self.path}.{key}".lstrip(".")


def _fields(text: str) -> dict[str, str] | None:
    """Returns each value's text by its path. It goes by the parser's events, so no object is ever built."""
    fields: dict[str, str] = {}
    levels: list[_Level] = []
    try:
        for event in yaml.parse(text, _LOADER):
            if isinstance(event, yaml.CollectionStartEvent):
                path = levels[-1].next_path() if levels else ""
                levels.append(_Level(path, isinstance(event, yaml.SequenceStartEvent)))
            elif isinstance(event, yaml.CollectionEndEvent):
                levels.pop()
            elif isinstance(event, yaml.NodeEvent) and levels:
                value = getattr(event, "value", "")  # an alias has none, and is not followed
                if levels[-1].is_list or levels[-1].key is not None:
                    fields[levels[-1].next_path()] = _NOT_FINITE.get(value, value)
                else:
                    levels[-1].key = value
            if len(levels) > MAX_DEPTH:
                return None
    except yaml.YAMLError:
        return None
    return fields


def _first_stamp(fields: dict[str, str]) -> str:
    for path, whole in fields.items():
        if stamp := _STAMP_SECONDS.fullmatch(path):
            return _seconds(whole, fields.get(stamp[1] + _FRACTIONS[stamp[2]], ""))
    return ""


def _seconds(whole: str, nanoseconds: str) -> str:
    """Returns their sum as a decimal number, or nothing unless both are whole numbers."""
    if not re.fullmatch(r"[0-9]{1,20} [0-9]{1,20}", f"{whole} {nanoseconds}"):
        return ""
    carried, fraction = divmod(int(nanoseconds), 10**9)
    return f"{int(whole) + carried}.{fraction:09}"

"""A folder with a table per topic, as bagpy and ulog2csv write."""

import dataclasses
import re
from collections import Counter
from pathlib import Path

from ...model.errors import InputError
from ..formats import BAGS, SPREADSHEET, TEXT, identify, table_files
from ..options import ReadOptions
from .spreadsheet import read_spreadsheet
from .table import Table
from .text_formats import read_text

MAX_FILES = 1000


def read_folder(folder: Path, scratch: Path, options: ReadOptions, wanted: list[str]) -> list[Table]:
    """Files that are no tables are left out. `notes["folder"]` says why, in case one is missed."""
    files = table_files(folder)
    if len(files) > MAX_FILES:
        raise InputError(f"{folder}: has more than {MAX_FILES:,} tables. Keep those of one recording.")
    tables, faults = [], []
    for number, file in enumerate(files):
        try:
            tables += _open(file, scratch / str(number), options, wanted)
        except InputError as fault:
            faults.append(str(fault))
    if not tables:
        raise InputError(
            f"{folder}: this folder is no bag, as it has no metadata.yaml and no {', '.join(BAGS)} file, and "
            f"it holds no table. {' '.join(faults[:3]) or 'Give one recording.'}"
        )
    unread = f" Left out: {len(faults)} file(s). {' '.join(faults[:3])}" if faults else ""
    tables[0].notes["folder"] = f"As this folder is no bag, each of its tables is read as a topic.{unread}"
    if _from_ulog2csv(tables):
        for table in tables:
            table.columns[0] = dataclasses.replace(table.columns[0], unit="us")
    return tables


def tables_of(topic: str, tables: list[Table]) -> list[int]:
    """Those named after `topic`. Exporters replace its slashes, and may add a prefix and an instance."""
    exact = [
        number for number, table in enumerate(tables) if table.topic == topic.strip("/").removesuffix("/0")
    ]
    names, wanted = [_tokens(table.topic) for table in tables], _tokens(_stem(topic))
    starts = Counter(name[:length] for name in names for length in range(len(name)))
    shared = sorted((start for start, count in starts.items() if 2 * count > len(names)), key=len)
    for spelling in ((*start, *wanted, *instance) for start in shared for instance in ((), ("0",))):
        exact = exact or [number for number, name in enumerate(names) if name == spelling]
    return exact


def _open(file: Path, scratch: Path, options: ReadOptions, wanted: list[str]) -> list[Table]:
    """Returns the file's table, or a table for each name in a long one."""
    kind = identify(file)[1]
    scratch.mkdir()
    if kind == SPREADSHEET:
        tables = read_spreadsheet(file, scratch, options.sheet, [])
        if len(tables) > 1 and not tables[0].topic:
            raise InputError(f"{file}: several sheets hold data. Choose one with --sheet NAME.")
    elif kind == TEXT:
        tables = read_text(file, scratch, wanted, str(file))
    else:
        raise InputError(f"{file}: is no table.")
    for table in tables:
        table.topic = table.topic or _stem(file.name)
    return tables


def _stem(name: str) -> str:
    return re.sub(r"(?i)\.[a-z]{3,4}(?:\.gz)?$", "", name)


def _tokens(name: str) -> tuple[str, ...]:
    return tuple(word for word in re.findall(r"[^\W_]+", name.casefold()) if word != "slash")


def _from_ulog2csv(tables: list[Table]) -> bool:
    """It writes LOG_TOPIC_INSTANCE.csv, with microseconds since boot under a bare `timestamp`."""
    names = [_tokens(table.topic) for table in tables]
    return (
        all(len(name) > 2 and name[0] == names[0][0] and name[-1].isdigit() for name in names)
        and any(name[-1] == "0" for name in names)
        and all(
            table.columns[0].heading == "timestamp" and not any(table.columns[0].known % 1)
            for table in tables
        )
    )

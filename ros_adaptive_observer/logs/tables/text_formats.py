"""Chooses the reader of a text file by its first lines."""

from pathlib import Path

from ..other_formats import refuse_other_text
from .delimited import DelimitedTable
from .echo import is_echo, read_echo
from .long_table import split_by_name
from .quoted_rows import has_quoted_rows, write_unquoted
from .serial_log import is_serial_log, read_serial_log
from .table import Table
from .text import HEAD_CHARACTERS, first_lines, open_lines


def read_text(path: Path, scratch: Path, wanted: list[str], source: str) -> list[Table]:
    """Returns one table, or one for each name in a long table. `wanted` are headings to expect."""
    with open_lines(path, source) as (_, text):
        refuse_other_text(source, text.read(HEAD_CHARACTERS))
    head = first_lines(path, source)
    notes: dict[str, str] = {}
    if has_quoted_rows(head):
        write_unquoted(path, source, scratch / "unquoted", notes)
        path = scratch / "unquoted"
        head = first_lines(path, source)
    if is_echo(head):
        tables = [read_echo(path, scratch, source)]
    elif is_serial_log(head, wanted):
        tables = [read_serial_log(path, head, scratch, source, wanted)]
    else:
        tables = split_by_name(DelimitedTable(path, wanted, source), scratch, wanted)
    for table in tables:
        table.notes.update(notes)
    return tables

"""A text file as rows of cells, whatever its encoding, line ends and separator."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ...model.encoding import encoding_of
from ...model.errors import InputError
from .cells import is_value, tidy

MAX_LINE = 1_000_000
SPACES = " "
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_HEAD_BYTES = 65536
"""Of the start of a file, by which its encoding is judged."""
_ZEROS = bytes(8)
"""What a logger that loses power leaves behind. Dropping eight at a time keeps UTF-16 and UTF-32 in step."""
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?)')


@contextmanager
def open_lines(path: Path, source: str) -> Iterator[tuple[Iterator[str], IO[bytes]]]:
    """The lines of a file, which may be gzipped, and the raw file, whose position tells the progress."""
    with path.open("rb") as raw:
        try:
            stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            head = stream.read(_HEAD_BYTES).replace(_ZEROS, b"")
            encoding = encoding_of(head)
            if not head or encoding is None:
                raise InputError(
                    f"{source}: this is a binary file, not a table, a bag or a MATLAB file. "
                    "Export the data as CSV."
                )
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                yield _lines(source, text), raw
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"{source}: the compressed file is truncated or damaged. Copy it again."
            ) from None


def split_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """(line number, cells). Raises csv.Error on a quote that is never closed."""
    if separator == SPACES:
        for number, line in enumerate(lines, 1):
            simple = '"' not in line and "(" not in line and "[" not in line
            yield number, line.split() if simple else [a or b for a, b in _WORD.findall(line)]
        return
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    swallowed = re.compile(rf"\n\s*[-+\d][^\n]*{re.escape(separator)}")
    for row in reader:
        if reader.line_num > number and any(map(swallowed.search, row)):
            raise csv.Error
        yield number, row
        number = reader.line_num + 1


def split_line(line: str, separator: str) -> list[str]:
    try:
        return [tidy(cell) for cell in next(split_rows([line], separator))[1]]
    except csv.Error:
        return [line]


def find_separator(lines: list[str]) -> str:
    """The one that leaves the most text inside numbers, so that decimal commas do not pass for it."""
    filled = [line for line in lines if any(character.isdigit() for character in line)]
    body = filled[len(filled) // 2 :][:50]

    def score(separator: str) -> int:
        rows = [split_line(line, separator) for line in body]
        return sum(len(cell) for row in rows if len(row) > 1 for cell in row if is_value(cell))

    best = max(SEPARATORS, key=score)
    return best if score(best) else ","


def _lines(source: str, file: IO[str]) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise InputError(
                f"{source}: a line is longer than {MAX_LINE:,} characters. Give a row per sample."
            )
        yield line.replace("\0", "\ufffd")  # a logger that loses power leaves zeros behind

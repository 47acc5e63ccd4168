"""A text file as rows of cells, whatever its encoding, line ends and separator."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path
from typing import IO, Any

from ...model.encoding import encoding_of
from ...model.errors import InputError
from ..options import Progress
from .cells import is_value, tidy
from .padding import is_padded, whole_part, without_padding
from .table import HEAD_ROWS

MAX_LINE = 1_000_000
HEAD_CHARACTERS = 500_000
SPACES = " "
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}

_HEAD_BYTES = 65536
"""Of the start of a file, by which its encoding is judged."""
_PIECE_CHARACTERS = 200_000
"""So many stay in the processor's cache while they are split. Twice as many are within `MAX_LINE`."""
_PROGRESS_LINES = 4096
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?)')


@contextmanager
def open_lines(
    path: Path, source: str, notes: dict[str, str] | None = None, progress: Progress = lambda share: None
) -> Iterator[tuple[Iterator[str], IO[str]]]:
    """The lines of a file, which may be gzipped, and its text. `notes` is told of cut lines."""
    with _opened(path, source, progress) as (text, show):
        yield _lines(source, text, {} if notes is None else notes, show), text


def pieces_of(path: Path, source: str, skipped_lines: int, progress: Progress) -> Iterator[str]:
    """Yields the text after the first lines, many whole lines at a time.

    A piece that has no line's end is the last: it is the end of the file, or the start of a very long line.
    """
    with _opened(path, source, progress) as (text, show):
        for _ in islice(_lines(source, text, {}, show), skipped_lines):
            pass
        rest = ""
        while piece := rest + text.read(_PIECE_CHARACTERS):
            show()
            end = piece.rfind("\n") + 1
            if not end:
                yield piece
                return
            yield piece[:end]
            rest = piece[end:]


@contextmanager
def _opened(path: Path, source: str, progress: Progress) -> Iterator[tuple[IO[str], Callable[[], None]]]:
    """The text of a file, and a function that shows how much of it has been read."""
    size = path.stat().st_size
    with path.open("rb") as raw:
        try:
            stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            head = without_padding(stream.read(_HEAD_BYTES))
            encoding = encoding_of(head)
            if not head or encoding is None:
                raise InputError(
                    f"{source}: this is a binary file, not a table, a bag or a MATLAB file. "
                    "Export the data as CSV."
                )
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                yield text, lambda: progress(raw.tell() / size)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"{source}: the compressed file is truncated or damaged. Copy it again."
            ) from None


def first_lines(path: Path, source: str) -> list[str]:
    """Returns the lines by which a file's format and layout are judged, without their ends."""
    head, size = [], 0
    with open_lines(path, source) as (lines, _):
        for line in islice(lines, HEAD_ROWS):
            head.append(line.rstrip("\n"))
            size += len(line)
            if size > HEAD_CHARACTERS and len(head) >= 10:
                break
    return head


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


def _lines(source: str, file: IO[str], notes: dict[str, str], show: Callable[[], None]) -> Iterator[str]:
    for number in count(1):
        line = file.readline(MAX_LINE)
        if not line:
            return
        if not number % _PROGRESS_LINES:
            show()
        if is_padded(line):
            piece = line
            while len(piece) == MAX_LINE and not piece.endswith("\n"):  # padding may be of any length
                piece = file.readline(MAX_LINE)
            line, was_cut = whole_part(line)
            if was_cut:
                note = "Left out: each line that padding cuts off, as when a logger loses power."
                notes.setdefault("padding", f"{note} The first is line {number}.")
        elif len(line) == MAX_LINE:
            raise InputError(
                f"{source}: a line is longer than {MAX_LINE:,} characters. Give a row per sample."
            )
        yield line.replace("\0", "\ufffd")

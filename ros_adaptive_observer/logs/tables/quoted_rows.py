"""A table with each whole row in quotes, as a logger writes it or a spreadsheet saves a single column."""

import re
from pathlib import Path

from .cells import is_value
from .text import open_lines

_QUOTED = re.compile(r'\s*"([^"]*(?:""[^"]*)*)"[,;\s]*')
_SEPARATED = re.compile(r"\S[,;|\s]+\S")


def has_quoted_rows(head: list[str]) -> bool:
    """Returns whether most of the later lines are one quoted cell, which holds more than one value."""
    filled = [line for line in head if line.strip(",; \t")]
    later = filled[len(filled) // 2 :]
    rows = [match[1] for match in map(_QUOTED.fullmatch, later) if match]
    return 2 * sum(bool(_SEPARATED.search(row)) and not is_value(row) for row in rows) > len(later)


def write_unquoted(path: Path, source: str, target: Path, notes: dict[str, str]) -> None:
    """Writes the file again without those quotes. Each line keeps its number."""
    with open_lines(path, source, notes) as (lines, _), target.open("w", encoding="utf-8-sig") as file:
        for line in lines:
            if match := _QUOTED.fullmatch(line):
                file.write(match[1].replace('""', '"') + "\n")
            elif line.startswith('"') and line.count('"') % 2 and not line.endswith("\n"):
                notes["footer"] = "Left out: the last line, which is cut off before its closing quote."
            else:
                file.write(line)

"""The padding in a file whose logger lost power, or had reserved more room than it used."""

import re

_FILLERS = "\0\x1a\xff\ufffd\uffff"
"""Zeros, DOS's end of file, and erased flash memory as each encoding shows it."""
_BLOCK_BYTES = 8
"""Dropping whole blocks of this size keeps UTF-16 and UTF-32 in step."""
_FILLED = re.compile(f"[{_FILLERS}]{{{_BLOCK_BYTES}}}")
_MIN_SPACES = 64
"""A last line may end in fewer spaces than this, and be whole."""
_PADDED_ENDS = (*_FILLERS, " " * _MIN_SPACES)


def without_padding(head: bytes) -> bytes:
    """Returns the start of a file with no padding, so that its encoding can be judged."""
    for filler in (b"\0", b"\x1a", b"\xff"):
        head = head.replace(filler * _BLOCK_BYTES, b"")
    length = len(head.rstrip(b"\0\x1a\xff"))
    if length < len(head) and length > _BLOCK_BYTES:
        return head[: length - length % _BLOCK_BYTES]
    return head


def is_padded(line: str) -> bool:
    if line[-1:] != "\n" and line.endswith(_PADDED_ENDS):
        return True
    if line.isascii() and "\0" not in line and "\x1a" not in line:
        return False
    return bool(_FILLED.search(line))


def whole_part(line: str) -> tuple[str, bool]:
    """Returns what can be trusted of a padded line, and whether text was left out.

    Text before the padding may end within a number. Text that only follows it is from a new start.
    """
    rest = line.lstrip(_FILLERS)
    if not is_padded(rest):
        return rest or "\n", False
    return "\n", bool(rest.strip(f"{_FILLERS} \n"))

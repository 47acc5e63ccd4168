"""The encoding of a user's text file: a model, a params file, a URDF or a table."""

import codecs
import sys

from .errors import InputError

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
"""Among all that chardet knows, it takes a lone ° or µ among numbers for Chinese or Thai."""
_TEXT_BYTES = b"\t\n\r" + bytes(range(0x20, 0x7F)) + bytes(range(0x80, 0x100))


def encoding_of(raw: bytes) -> str | None:
    """The name of the encoding of `raw`, which may be only the start of a file. None where it is not text."""
    if _is_plain_utf8(raw):  # as most files are; chardet takes longer to start than they take to read
        return "utf-8"
    try:
        import chardet  # the node gets its text from ROS, and runs without this
    except ImportError:
        raise InputError("reading a text file needs chardet. Install it as the README says.") from None

    encoding = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=sys.maxsize)["encoding"]
    return "utf-8" if encoding == "ascii" else encoding  # the rest of the file need not be ASCII


def _is_plain_utf8(raw: bytes) -> bool:
    """Whether it is valid UTF-8, with no byte order mark and no control character but white space."""
    if not raw or raw.startswith(codecs.BOM_UTF8) or raw.translate(None, _TEXT_BYTES):
        return False
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True

"""The encoding of a user's text file: a model, a params file, a URDF or a table."""

import sys

from .errors import InputError

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
"""Among all that chardet knows, it takes a lone ° or µ among numbers for Chinese or Thai."""


def encoding_of(raw: bytes) -> str | None:
    """The name of the encoding of `raw`, which may be only the start of a file. None where it is not text."""
    try:
        import chardet  # the node gets its text from ROS, and runs without this
    except ImportError:
        raise InputError("reading a text file needs chardet. Install it as the README says.") from None

    encoding = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=sys.maxsize)["encoding"]
    return "utf-8" if encoding == "ascii" else encoding  # the rest of the file need not be ASCII

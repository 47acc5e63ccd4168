"""Splits many rows of a table at once, where none of them needs the care that delimited.py takes."""

import re

_SPECIAL_CHARACTERS = '"\0\x1a'
"""A quote, and what padding is made of."""
_NOT_BETWEEN_NUMBERS = re.compile(r"\n(?:(?![-\d])|(?<!\d\n))")
"""A line's end that does not lie between a digit and the start of a number."""


def plain_columns(text: str, separator: str, width: int, chosen: list[int]) -> list[list[str]] | None:
    """Returns the cells of the `chosen` columns.

    Returns None unless each line has its end, `width` cells and no quote, and begins with a number.
    """
    has_special_characters = not text.isascii() or any(one in text for one in _SPECIAL_CHARACTERS)
    if has_special_characters or not text.endswith("\n"):
        return None
    # Each line's end becomes a cell of its own, and those must come at equal distances.
    cells = text.replace("\n", f"{separator}\n{separator}").split(separator)
    del cells[-1]
    stride = width + 1
    rows = text.count("\n")
    if len(cells) != rows * stride or cells[width::stride].count("\n") != rows:
        return None
    if _NOT_BETWEEN_NUMBERS.search("\n".join(["0", *cells[::stride], "0"])):
        return None
    return [cells[index::stride] for index in chosen]

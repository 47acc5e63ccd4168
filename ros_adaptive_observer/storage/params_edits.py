"""Puts a new design into an earlier params file, and keeps what was set there by hand."""

import textwrap
from dataclasses import dataclass
from pathlib import Path

from ..model.document import parse_document, read_text
from ..model.errors import InputError
from ..model.loader import parse_model
from .checksum import DESIGN_CHECKSUM
from .params_file import DESIGN_BEGINS, DESIGN_KEYS, header_for, parse_params


@dataclass(frozen=True)
class Edits:
    """The text around the design, in a params file that was edited."""

    source: str
    before: str
    after: str

    def around(self, new_file: str) -> str:
        """The design of `new_file`, between the two. Raises InputError where they do not fit it."""
        merged = self.before + DESIGN_BEGINS + new_file.partition(DESIGN_BEGINS)[2] + self.after
        try:
            parse_params(merged, self.source, namespace="/")
        except InputError as error:
            raise InputError(
                f"{error} That was set by hand and does not fit the new design, so the file is not replaced. "
                "Correct it, or choose another name."
            ) from None
        return merged


def edits_in(path: Path) -> Edits | None:
    """None where there are none. Raises InputError where they cannot be told from the design."""
    before, begins, rest = read_text(path).partition(DESIGN_BEGINS)
    end = DESIGN_CHECKSUM.end_in(rest)
    design, after = (begins + rest[:end], rest[end:]) if end else (begins + rest, "")
    try:
        values = parse_document(textwrap.dedent(design))
        intact = isinstance(values, dict) and values.keys() <= set(DESIGN_KEYS)
        if end:
            intact = intact and DESIGN_CHECKSUM.holds_for(design)
        plain_header = header_for(parse_model(str(values.get("model")))) if intact else None
    except InputError:
        plain_header = None
    if plain_header is None:
        raise InputError(
            f"{path}: -o does not replace this file, since the part that holds its design has been edited or "
            "was not written by this command. Choose another name, or move the file away."
        )
    return Edits(str(path), before, after) if after or before != plain_header else None

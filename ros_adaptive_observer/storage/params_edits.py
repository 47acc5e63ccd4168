"""Puts a new design into an earlier params file, and keeps what was set there by hand."""

import re
import textwrap
from dataclasses import dataclass, fields
from pathlib import Path

from ..model.document import parse_document, read_text
from ..model.errors import InputError
from ..model.loader import parse_model
from ..model.model import Model
from ..model.spec import Wired
from .checksum import DESIGN_CHECKSUM
from .params_file import DESIGN_BEGINS, DESIGN_KEYS, header_for, parse_params

_COMMENT = re.compile(r"^(?! {6}).*(^|\s)#", re.MULTILINE)
"""A comment outside the text of the model, which is indented further."""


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


def edits_in(path: Path, model: Model) -> Edits | None:
    """For a new design of `model`. None where there are none.

    Raises InputError where they cannot be told from the design.
    """
    before, begins, rest = read_text(path).partition(DESIGN_BEGINS)
    end = DESIGN_CHECKSUM.end_in(rest)
    design, after = (begins + rest[:end], rest[end:]) if end else (begins + rest, "")
    try:
        values = parse_document(textwrap.dedent(design))
        intact = isinstance(values, dict) and values.keys() <= set(DESIGN_KEYS)
        if end:
            intact = intact and DESIGN_CHECKSUM.holds_for(design)
        earlier = parse_model(str(values.get("model"))) if intact else None
        if earlier and not end and (_COMMENT.search(rest) or _would_lose_wiring(earlier, model)):
            earlier = None
        plain_header = header_for(earlier) if earlier else None
    except InputError:
        plain_header = None
    if plain_header is None:
        raise InputError(
            f"{path}: -o does not replace this file, since the part that holds its design may have been "
            "edited by hand. Choose another name, or move the file away."
        )
    return Edits(str(path), before, after) if after or before != plain_header else None


def _would_lose_wiring(earlier: Model, model: Model) -> bool:
    """A file from before there were checksums does not show whether its model was wired in place."""
    for name in earlier.signals.keys() & model.signals.keys():
        for key in fields(Wired):
            if getattr(earlier.signals[name], key.name) not in (
                key.default,
                getattr(model.signals[name], key.name),
            ):
                return True
    return False

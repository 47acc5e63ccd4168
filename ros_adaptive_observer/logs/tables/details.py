"""The start and the step of time, where an instrument states them above its rows."""

import math
import re
from collections.abc import Iterator

from ..options import TIME_UNITS
from .table import Spacing, fold
from .units import conversion, split_unit, time_unit

_STEPS = re.compile(
    r"(?:x|t|time)?inc(?:rement)?|d(?:elta)?[xt]|timestep|(?:sampl(?:e|ing)|time)(?:interval|period)"
)
_RATES = re.compile(r"sampl(?:e|ing)(?:rate|frequency)")
_STARTS = re.compile(r"start(?:time)?|[xt](?:0|zero|origin)")
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?) ?(\D*)")


def stated_spacing(rows: list[list[str]]) -> Spacing | None:
    """`rows` are those above the data."""
    start, step = 0.0, math.nan
    for label, cell in _labelled(rows):
        (name, unit), quantity = split_unit(label.rstrip(":= ")), _QUANTITY.fullmatch(cell)
        if not quantity:
            continue
        name, unit = fold(name).replace("_", ""), quantity[2] or unit
        value = float(quantity[1].replace(",", "."))
        seconds = TIME_UNITS.get(time_unit(unit or "s") or "", math.nan)
        if _STARTS.fullmatch(name) and math.isfinite(value * seconds):
            start = value * seconds
        elif _STEPS.fullmatch(name) and not step > 0:
            step = value * seconds
        elif _RATES.fullmatch(name) and value > 0 and not step > 0:
            unit = re.sub(r"Sa?/s$", "Hz", unit or "Hz")
            step = 1 / value / (1.0 if unit == "Hz" else (conversion(unit, "Hz") or (math.nan,))[0])
    return Spacing(start, step) if 0 < step < math.inf else None


def _labelled(rows: list[list[str]]) -> Iterator[tuple[str, str]]:
    """Each cell, with what may be its value: the rest of it, the cell to its right, or the one below."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for index, cell in enumerate(row):
            if stated := re.fullmatch(r"([^:=]{1,40}?) *[:=] *(.+)", cell):
                yield stated[1], stated[2]
            elif 0 < len(cell) < 40:
                yield from (
                    (cell, other) for other in (*row[index + 1 : index + 2], *below[index : index + 1])
                )

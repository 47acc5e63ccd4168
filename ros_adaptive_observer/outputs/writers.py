"""The text of the tables and the summary that commands write."""

import csv
import io
import json
import math
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from ..estimation.results import ParameterEstimate, Trace
from ..model.model import Model


def heading_line(names: Iterable[str]) -> str:
    """A URDF's names may be any text, and must not pass for a separator or for a spreadsheet's formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        "'" * name.startswith(tuple("=+-@")) + name for name in names
    )
    return line.getvalue()


def estimate_headings(model: Model, several: bool) -> list[str]:
    estimated = [*model.states, *model.parameters]
    names = ["t", *estimated, *(f"{name}_std" for name in estimated), *model.derived]
    names += [f"{name}_std" for name in model.derived]
    return [*names, recording_heading(model)] if several else names


def recording_heading(model: Model) -> str:
    """Returns the heading of the column that numbers the recordings. It gives way to a quantity's name."""
    heading = "recording"
    while heading in (*model.states, *model.parameters, *model.derived):
        heading += "_number"
    return heading


class RowWriter:
    """OUT.csv: a row per sample. With `several` recordings, a last column numbers them."""

    def __init__(self, file: IO[str], model: Model, several: bool) -> None:
        self._file, self._origin, self._number = file, 0.0, 0 if several else None
        self._learned: ParameterEstimate | None = None
        self._format = ""
        self._states = ["%.10g"] * len(model.states)
        self._derived = ["%.10g"] * len(model.derived) + ["%.4g"] * len(model.derived)
        file.write(heading_line(estimate_headings(model, several)))

    def begin(self, origin: float) -> None:
        """Before each recording, with what to add to its times."""
        self._origin, self._number = origin, None if self._number is None else self._number + 1

    def add(self, trace: Trace) -> None:
        if (
            trace.learned is not self._learned
        ):  # the parameters hold for many rows, so they are formatted once
            self._learned = learned = trace.learned
            cells = ["%.6f" if self._origin else "%.15g", *self._states]
            cells += [*(f"{value:.10g}" for value in learned.values), *["%.4g"] * len(self._states)]
            self._format = ",".join([*cells, *(f"{std:.4g}" for std in learned.std), *self._derived])
            self._format += f",{self._number}\n" if self._number else "\n"
        times = trace.t + self._origin
        rows = np.column_stack([times, trace.state, trace.state_std, trace.derived, trace.derived_std])
        self._file.write(self._format * len(rows) % tuple(rows.ravel().tolist()))
        self._file.flush()  # so that a full disk shows before any other result takes its place


def json_text(value: Any) -> str:
    return json.dumps(as_json(value), indent=2, allow_nan=False) + "\n"


def as_json(value: Any) -> Any:
    """With only the types of JSON, and None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

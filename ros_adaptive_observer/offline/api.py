"""`estimate` for Python programs: on paths, mappings of columns and data frames."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..certificate.gains import Design
from ..estimation.results import Trace
from ..logs.options import TIME_UNITS, ReadOptions
from ..logs.reader import Source
from ..model.errors import InputError, quote
from ..model.model import Model
from ..outputs.kinds import REPORT
from ..outputs.rule import Output, check_outputs
from ..outputs.writers import as_json, estimate_headings
from .analysis import Analysis, Request
from .display import Display
from .models import load


@dataclass(frozen=True, eq=False)
class Result:
    summary: dict[str, Any]
    """As the command's `--summary`."""
    table: dict[str, np.ndarray] = field(repr=False)
    """The columns of the command's `-o`, by name."""
    _render: Callable[[], str] = field(repr=False)

    def write_report(self, path: "str | os.PathLike[str]") -> None:
        """Writes the page of the command's `--report`. It replaces only an earlier report."""
        output = Output("write_report", Path(path), REPORT)
        check_outputs([output], inputs=[])
        with output.written(self._render()):
            pass


def estimate(
    model: "str | os.PathLike[str] | Model | Design",
    recordings: Any,
    *,
    validate: Any = None,
    payloads: Sequence[tuple[Any, float]] = (),
    start: float = 0.0,
    end: float = math.inf,
    changes: Mapping[str, object] | None = None,
    namespace: str = "",
    time: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
) -> Result:
    """Fits a model to a recording, or to a list of them. The keywords are the command's options.

    A recording is a path, a mapping of columns or a data frame. `changes` are those of `--set`, by key.
    `payloads` are those of `--payload`, as pairs of a recording and its kilograms.
    """
    if not 0 <= start < end:
        raise InputError("start must be at least 0, and end must be later than start.")
    if time_unit not in (None, *TIME_UNITS):
        raise InputError(f"time_unit: expected one of {', '.join(TIME_UNITS)}, found {quote(time_unit)}.")
    sources = [_source(one) for one in (recordings if isinstance(recordings, list | tuple) else [recordings])]
    if not sources:
        raise InputError("recordings: the list is empty.")
    request = Request(
        sources,
        None if validate is None else _source(validate),
        start,
        end,
        ReadOptions(namespace, time, time_unit, sheet),
        [(_source(recording), float(kilograms)) for recording, kilograms in payloads],
        wants_report=True,
    )
    loaded = load(model, changes or {}, namespace)
    with ExitStack() as stack:
        analysis = Analysis(loaded, request, Display(), stack)
        table = _Table(loaded.model, several=analysis.has_several_recordings)
        analysis.run([table])
        return Result(as_json(analysis.summary), table.columns(), analysis.report())


def _source(recording: Any) -> Source:
    if isinstance(recording, str | os.PathLike):
        return Path(recording)
    if not hasattr(recording, "keys"):
        raise InputError(
            "a recording is a path, a mapping from names to columns, or a data frame; found a "
            f"{type(recording).__name__}."
        )
    return recording


class _Table:
    """Gathers the rows of OUT.csv in memory."""

    def __init__(self, model: Model, several: bool) -> None:
        self._headings = estimate_headings(model, several)
        self._parts: list[np.ndarray] = []
        self._origin = 0.0
        self._recording = 0

    def begin(self, origin: float) -> None:
        self._origin = origin
        self._recording += 1

    def add(self, trace: Trace) -> None:
        rows = len(trace.t)
        values = np.tile(trace.learned.values, (rows, 1))
        std = np.tile(trace.learned.std, (rows, 1))
        recording = np.full(rows, self._recording)
        columns = [
            trace.t + self._origin,
            trace.state,
            values,
            trace.state_std,
            std,
            trace.derived,
            trace.derived_std,
            recording,
        ]
        self._parts.append(np.column_stack(columns))

    def columns(self) -> dict[str, np.ndarray]:
        """With one recording, the headings leave its number out."""
        return dict(zip(self._headings, np.concatenate(self._parts).T, strict=False))

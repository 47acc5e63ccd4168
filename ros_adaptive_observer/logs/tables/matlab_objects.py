"""MATLAB's table, timetable and timeseries, and whatever holds those, such as a Simulink Dataset."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from .arrays import Array
from .table import MAX_COLUMNS
from .variables import seconds, vectors

MAX_DEPTH = 8
_OBJECT_DEPTH = 4 * MAX_DEPTH
"""An object keeps its content several levels down."""


def open_objects(path: Path, objects: dict[str, str]) -> tuple[list[list[Array]], dict[str, str]]:
    """A table for each that has samples, and the rest of `objects`."""
    from matio import load_from_mat

    tables: list[list[Array]] = []
    closed: dict[str, str] = {}
    for name, value in load_from_mat(str(path), add_table_attrs=True).items():
        if not name.startswith("__"):
            found = list(_tables(name, name, value, 0, set()))
            tables += found
            if not found:
                closed |= {place: kind for place, kind in objects.items() if _variable(place) == name}
    return tables, closed if tables else objects


def _variable(heading: str) -> str:
    return heading.replace("[", ".").partition(".")[0]


def _tables(heading: str, name: str, value: Any, depth: int, seen: set[int]) -> Iterator[list[Array]]:
    """A signal has the name that it was logged under, else that of its variable or field."""
    properties = getattr(value, "properties", None)
    if depth > _OBJECT_DEPTH or (properties is not None and id(value) in seen):
        return
    if hasattr(value, "columns"):
        yield from filter(None, [_frame(heading, value)])
    elif isinstance(properties, dict):
        seen.add(id(value))
        fields = _fields(properties)
        if "Data_" in fields and "TimeInfo" in fields:
            yield from filter(None, [_timeseries(heading, name, fields)])
        elif "Values" in fields:
            own = _text(fields.get("Name"))
            place = f"{heading.rpartition('[')[0] or heading}.{own}" if own else heading
            yield from _tables(place, own or heading, fields["Values"], depth + 1, seen)
        else:
            for entry in fields.values():  # the names of what lies between mean nothing to a user
                yield from _tables(heading, name, entry, depth + 1, seen)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OV" and value.size <= MAX_COLUMNS:
        for index, entry in enumerate(value.ravel(order="F")):
            place = heading if value.size == 1 else f"{heading}[{index}]"
            for key in value.dtype.names or ():
                yield from _tables(f"{place}.{key}", key, entry[key], depth + 1, seen)
            if not value.dtype.names:
                yield from _tables(place, name if value.size == 1 else place, entry, depth + 1, seen)


def _fields(properties: dict[str, Any]) -> dict[str, Any]:
    """A class that saves itself puts a struct under `any`."""
    saved = properties.get("any")
    if isinstance(saved, np.ndarray) and saved.dtype.names and saved.size == 1:
        return {key: saved.flat[0][key] for key in saved.dtype.names}
    return properties


def _timeseries(heading: str, name: str, fields: dict[str, Any]) -> list[Array]:
    timing, data = _fields(fields["TimeInfo"].properties), fields["Data_"]
    t = next((one.ravel() for one in (fields.get("Time_"), timing.get("Time_")) if _is_numbers(one)), None)
    if t is None:  # even times are kept as a start and an increment
        start, step, length = (np.asarray(timing.get(key)) for key in ("Start_", "Increment_", "Length"))
        if not all(map(_is_numbers, (start, step, length, data))) or not 0 < length.item() <= data.size:
            return []
        t = start.item() + step.item() * np.arange(length.item())
    if not _is_numbers(data):
        return []
    about = getattr(fields.get("DataInfo"), "properties", {})
    unit = _text(about.get("Units")) or _text(getattr(about.get("Units"), "properties", {}).get("Name"))
    own = _text(fields.get("Name"))
    name = own if name.endswith("]") and own not in ("", "unnamed") else name
    arrays = [one for one in vectors(heading, name, data, unit, t.size) if one.values.size == t.size]
    return arrays and [Array(f"{heading}.Time", "Time", t, _text(timing.get("Units"))), *arrays]


def _frame(heading: str, frame: Any) -> list[Array]:
    """A table or a timetable, which mat-io gives as a pandas DataFrame."""
    units = list(frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or ())
    units = units if len(units) == len(frame.columns) else [""] * len(frame.columns)
    columns = [(str(name), frame[name], unit) for name, unit in zip(frame.columns, units, strict=True)]
    arrays = []
    if frame.index.dtype.kind in "mM":
        arrays.append(Array(f"{heading}.{frame.index.name}", "Time", seconds(frame.index.to_numpy()), "s"))
    for name, column, unit in columns:
        values = column.to_numpy()
        if values.dtype.kind in "mM":
            arrays.append(Array(f"{heading}.{name}", name, seconds(values), "s", values.dtype.kind == "M"))
        elif _is_numbers(values):
            arrays.append(Array(f"{heading}.{name}", name, values, str(unit)))
    return arrays if len(frame) else []


def _is_numbers(value: Any) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size > 0


def _text(value: Any) -> str:
    return (
        str(value.item())
        if isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size == 1
        else ""
    )

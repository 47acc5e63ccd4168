"""A table from a Python mapping of columns, or from a data frame."""

from typing import Any

import numpy as np

from ...model.errors import InputError, quote
from .arrays import Array, ArrayTable
from .table import MAX_COLUMNS
from .units import split_unit


def table_of(columns: Any, source: str) -> ArrayTable:
    """Columns that hold no numbers are left out. A data frame's index counts where it has a name or dates."""
    if hasattr(columns, "reset_index") and (columns.index.name or columns.index.dtype.kind in "mM"):
        columns = columns.reset_index(names=columns.index.name or "time", allow_duplicates=True)
    headings = list(columns.keys())
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"{source}: has more than the limit of {MAX_COLUMNS:,} columns.")
    arrays = [array for heading in headings if (array := _array(str(heading), columns[heading], source))]
    if not arrays:
        raise InputError(f"{source}: no column holds numbers.")
    for array in arrays:
        if array.values.size != arrays[0].values.size:
            raise InputError(
                f"{source}: {quote(array.heading)} has {array.values.size:,} values, and "
                f"{quote(arrays[0].heading)} has {arrays[0].values.size:,}. Use NaN where there is no sample."
            )
    return ArrayTable(source, "columns in memory", arrays, {})


def _array(heading: str, column: Any, source: str) -> Array | None:
    name, unit = split_unit(heading)
    kind = getattr(getattr(column, "dtype", None), "kind", "")
    if kind == "M":
        seconds = (np.asarray(column, "datetime64[ns]") - np.datetime64(0, "ns")) / np.timedelta64(1, "s")
        return Array(heading, name, seconds, dates=True)
    if kind == "m":
        return Array(heading, name, np.asarray(column) / np.timedelta64(1, "s"), "s")
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(column, float), np.nan)
    except (TypeError, ValueError):
        return None
    if values.ndim != 1:
        raise InputError(f"{source}: {quote(heading)} has the shape {values.shape}. Give one number per row.")
    return Array(heading, name, values, unit)

"""The datasets of an HDF5 file. A heading is a dataset's path, with dots, as in a MATLAB file."""

from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from ..other_formats import with_pandas
from .table import Table
from .units import split_unit
from .variables import Variables, has_columns, numbers_in, read_variables

_UNIT_ATTRIBUTES = ("units", "unit", "Units", "Unit")


def read_hdf5(path: Path) -> list[Table]:
    return read_variables(path, "HDF5 file", _load)


def _load(path: Path) -> Variables:
    import h5py

    found = Variables(path, "an HDF5 file")

    def visit(key: str, node: Any) -> None:
        if "pandas_type" in node.attrs:  # its headings and its index's type are partly pickled
            raise InputError(f"{path}: this is an HDF5 store of pandas. {with_pandas('read_hdf(FILE)')}")
        if not isinstance(node, h5py.Dataset) or not node.size or not has_columns(node.shape):
            return
        heading = key.replace("/", ".")
        if reason := _why_unreadable(node):
            found.left_out[heading] = reason
        elif node.dtype.kind in "fiubV":
            found.allow(numbers_in(node.shape, node.dtype))
            name, unit = split_unit(key.rpartition("/")[2])
            found.add(heading, name, np.asarray(node[()]), _unit(node) or unit)

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)  # it follows no link to another file
    return found


def _why_unreadable(dataset: Any) -> str:
    """Returns the rest of a sentence that starts with the dataset's name, or nothing if it can be read."""
    import h5py

    if dataset.external or dataset.is_virtual:
        return "is stored in other files. Copy its values into this one."
    if "scale_factor" in dataset.attrs or "add_offset" in dataset.attrs:
        return "is packed with a scale_factor or an add_offset. Save its true values."
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, filters)):
        return "is compressed by a plug-in. Save it with gzip."
    return ""


def _unit(dataset: Any) -> str:
    for key in _UNIT_ATTRIBUTES:
        unit = dataset.attrs.get(key)
        if isinstance(unit, bytes):
            return unit.decode(errors="replace")
        if isinstance(unit, str):
            return unit
    return ""

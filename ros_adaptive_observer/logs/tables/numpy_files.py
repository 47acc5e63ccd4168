"""The arrays of NumPy's .npz and .npy files. An array of Python objects is a pickle, and is never loaded."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from ...model.errors import InputError
from .table import Table
from .units import split_unit
from .variables import MAX_ARRAYS, Variables, has_columns, numbers_in, read_variables

LONE_ARRAY = "data"
"""The name of the one array of an .npy file."""


def read_numpy(path: Path) -> list[Table]:
    return read_variables(path, "NumPy file", _load)


def _load(path: Path) -> Variables:
    found = Variables(path, "a NumPy file")
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"PK":
            _load_array(found, LONE_ARRAY, file)
            return found
        with zipfile.ZipFile(file) as archive:
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            if len(members) > MAX_ARRAYS:
                raise InputError(f"{path}: holds over {MAX_ARRAYS:,} arrays. Save only those needed.")
            for name in members:
                with archive.open(name) as member:
                    _load_array(found, name.removesuffix(".npy"), member)
    return found


def _load_array(found: Variables, heading: str, file: IO[bytes]) -> None:
    """Reads the header first, so that an array which is too large is refused before it is unpacked."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        found.left_out[heading] = (
            "holds Python objects, which are never loaded, since they can run code. "
            "Save each signal as an array of numbers: numpy.savez('log.npz', t=t, y=y)."
        )
    elif has_columns(shape):
        found.allow(numbers_in(shape, dtype))
        file.seek(0)
        name, unit = split_unit(heading)
        found.add(heading, name, np.lib.format.read_array(file, allow_pickle=False), unit)

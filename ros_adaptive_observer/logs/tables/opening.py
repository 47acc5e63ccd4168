"""From a path to its tables, whatever their format."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..formats import HDF5, MATLAB, NUMPY, SPREADSHEET, TABLE_FOLDER, ULOG
from ..options import ReadOptions
from .folder import read_folder
from .hdf5 import read_hdf5
from .matlab import read_matlab
from .numpy_files import read_numpy
from .spreadsheet import read_spreadsheet
from .table import Table
from .text_formats import read_text
from .ulog import read_ulog


@contextmanager
def open_tables(
    path: Path, kind: str, options: ReadOptions, columns: list[str], topics: list[str] | None
) -> Iterator[list[Table]]:
    """`columns` are headings to expect, and `topics` all that are needed, where either is known."""
    with tempfile.TemporaryDirectory() as scratch:
        if kind == TABLE_FOLDER:
            yield read_folder(path, Path(scratch), options, columns)
        elif kind == SPREADSHEET:
            yield read_spreadsheet(path, Path(scratch), options.sheet, columns)
        elif kind == ULOG:
            yield read_ulog(path, topics)
        elif kind == MATLAB:
            yield read_matlab(path)
        elif kind == NUMPY:
            yield read_numpy(path)
        elif kind == HDF5:
            yield read_hdf5(path)
        else:
            yield read_text(path, Path(scratch), columns, str(path))

"""The numeric arrays of a MATLAB file, as a table for each length that they have, and one for each object."""

from pathlib import Path
from typing import Any

import numpy as np

from ...isolation import Failed, isolated
from ...model.errors import InputError
from .arrays import Array, ArrayTable
from .matlab_objects import MAX_DEPTH, open_objects
from .table import MAX_COLUMNS, Table
from .variables import MEMORY, SECONDS, Variables

_LABELS = ("label", "Name", "name")
_NUMERIC = ("double", "single", "logical", "int", "uint")
_EXPORT = (
    "Export plain arrays in MATLAB, such as: t = data{1}.Values.Time; y = data{1}.Values.Data; "
    "save('log.mat', 't', 'y'). A timeseries has .Time and .Data; for a table, use writetable."
)
_INSTALL = " Or pip install mat-io, which opens a table, a timetable, a timeseries and a Dataset."


def read_matlab(path: Path) -> list[Table]:
    """A column's heading is its path, such as `log.signals[1].values`, and its name the last part of that."""
    try:
        tables, closed = isolated(_read_plain, path, memory=MEMORY, seconds=SECONDS)
    except Failed as error:
        raise InputError(
            f"{path}: the MATLAB file is truncated or damaged ({error}). Copy or save it again."
        ) from None
    notes, advice = {}, _EXPORT
    if closed:
        try:
            opened, closed = isolated(open_objects, path, closed, memory=MEMORY, seconds=SECONDS)
            tables = opened + tables
        except InputError:
            advice += _INSTALL
        except Failed:
            pass
    if closed:
        named = [f"{heading} (a {kind})" for heading, kind in closed.items()]
        notes["objects"] = f"Only MATLAB can open {', '.join(named[:10])}. {advice}"
    if not any(arrays[0].values.size > 1 for arrays in tables):
        raise InputError(f"{path}: holds no plain array of samples. {notes.get('objects', 'Save some.')}")
    return [ArrayTable(str(path), "MATLAB file", arrays, notes) for arrays in tables]


def _read_plain(path: Path) -> tuple[list[list[Array]], dict[str, str]]:
    """The arrays by length, and the class of each object by its heading."""
    found = _MatlabVariables(path)
    with path.open("rb") as file:
        hdf5 = (head := file.read(128)).startswith(b"MATLAB 7.3") or head[124:] in (b"\0\2IM", b"\2\0MI")
    found.read_hdf5() if hdf5 else found.read_classic()
    return found.by_length(), found.objects


class _MatlabVariables(Variables):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "a MATLAB file")
        self.objects: dict[str, str] = {}

    def read_classic(self) -> None:
        from scipy.io import loadmat, whosmat

        try:
            listing = whosmat(str(self._path), appendmat=False)
        except TypeError:  # it cannot list a file with objects, which loadmat can read around
            listing = []
        self.allow(sum(int(np.prod(shape, dtype=float)) for _, shape, _ in listing))
        for name, value in loadmat(str(self._path), appendmat=False).items():
            if not name.startswith("__"):
                self._walk(name, name, value, 0)

    def read_hdf5(self) -> None:
        import h5py

        def visit(key: str, node: Any) -> None:
            kind = node.attrs.get("MATLAB_class", b"struct")
            kind, heading = kind.decode() if isinstance(kind, bytes) else kind, key.replace("/", ".")
            if key.startswith("#") or "MATLAB_empty" in node.attrs:
                return
            if "MATLAB_object_decode" in node.attrs:
                self.objects[heading] = kind
            elif isinstance(node, h5py.Dataset) and kind.startswith(_NUMERIC) and not node.external:
                self.allow(node.size)
                self._walk(heading, key.rpartition("/")[2], np.asarray(node[()]).T, MAX_DEPTH)

        with h5py.File(self._path, "r") as file:
            file.visititems(visit)

    def _walk(self, heading: str, name: str, value: Any, depth: int) -> None:
        if type(value).__name__ == "MatlabOpaque":
            texts = [
                part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in value[0]
            ]
            own, kind = (texts[0], texts[2]) if len(texts) > 3 else ("", texts[1])
            self.objects[own or heading] = kind
        elif not isinstance(value, np.ndarray) or not value.size:
            return
        elif value.dtype.kind in "fiub":
            self.add(heading, name, value)
        elif value.dtype.kind in "OV" and depth < MAX_DEPTH and value.size <= MAX_COLUMNS:
            for index, entry in enumerate(value.ravel(order="F")):
                place = heading if value.size == 1 else f"{heading}[{index}]"
                if not value.dtype.names:
                    self._walk(place, place, entry, depth + 1)
                    continue
                labels = [entry[key] for key in _LABELS if key in value.dtype.names]
                label = next((str(one[0]) for one in labels if one.dtype.kind == "U" and one.size == 1), None)
                for key in value.dtype.names:  # Simulink and dSPACE keep a signal's name beside its values
                    named = label if label and key in ("values", "Data") else key
                    self._walk(f"{place}.{key}", named, entry[key], depth + 1)

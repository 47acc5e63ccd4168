"""The numeric arrays of a MATLAB file, as a table for each length that they have."""

import subprocess
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque

from ..model.errors import InputError
from .layout import MAX_COLUMNS
from .options import Progress
from .recording import CHUNK_SAMPLES
from .table import HEAD_ROWS, Column

MAX_NUMBERS = 250_000_000
MAX_DEPTH = 8
_LABELS = ("label", "Name", "name")
_NUMERIC = ("double", "single", "logical", "int", "uint")
_TRIAL = (
    "import sys; sys.path = sys.argv[2:]; from scipy.io import loadmat; loadmat(sys.argv[1], None, False)"
)
_EXPORT = (
    "Export plain arrays in MATLAB, such as: t = data{1}.Values.Time; y = data{1}.Values.Data; "
    "save('log.mat', 't', 'y'). A timeseries has .Time and .Data; for a table, use writetable."
)


class ArrayTable:
    description = "MATLAB file"

    def __init__(self, arrays: dict[str, tuple[str, np.ndarray]], notes: dict[str, str]) -> None:
        self.notes = notes
        self._arrays = [array for _, array in arrays.values()]
        self.length = self._arrays[0].size
        self.columns = [
            Column(heading, name, "", array[:HEAD_ROWS].astype(float))
            for heading, (name, array) in arrays.items()
        ]

    def blocks(self, chosen: list[int], progress: Progress, strict: bool = True) -> Iterator[np.ndarray]:
        for row in range(0, self.length, CHUNK_SAMPLES):
            yield np.array([self._arrays[index][row : row + CHUNK_SAMPLES] for index in chosen], float)
            progress(row / self.length)


def read_matlab(path: Path) -> list[ArrayTable]:
    """A column's heading is its path, such as `log.signals[1].values`, and its name the last part of that."""
    found = _Variables(path)
    with path.open("rb") as file:
        hdf5 = file.read(10) == b"MATLAB 7.3"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found.read_hdf5() if hdf5 else found.read_classic()
    except InputError:
        raise
    except Exception as error:  # scipy and h5py raise many kinds on a damaged file
        raise InputError(
            f"{path}: the MATLAB file is truncated or damaged ({str(error)[:100]}). Copy or save it again."
        ) from None
    notes = {}
    if found.objects:
        notes["objects"] = f"Only MATLAB can open {', '.join(found.objects[:10])}. {_EXPORT}"
    if not any(length > 1 for length in found.by_length):
        raise InputError(f"{path}: holds no plain array of samples. {notes.get('objects', 'Save some.')}")
    return [ArrayTable(found.by_length[length], notes) for length in sorted(found.by_length, reverse=True)]


class _Variables:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns = self._numbers = 0
        self.by_length: dict[int, dict[str, tuple[str, np.ndarray]]] = defaultdict(dict)
        self.objects: list[str] = []

    def read_classic(self) -> None:
        try:
            listing = whosmat(str(self._path), appendmat=False)
        except TypeError:  # it cannot list a file with objects, which loadmat can read around
            listing = []
        self._allow(sum(int(np.prod(shape, dtype=float)) for _, shape, _ in listing))
        # Some damage crashes SciPy's reader outright, so another process tries the file first.
        trial = [sys.executable, "-I", "-c", _TRIAL, str(self._path), *sys.path]
        if subprocess.run(trial, capture_output=True).returncode < 0:
            raise ValueError("it crashes the reader, or does not fit in memory")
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
                self.objects.append(f"{heading} (a {kind})")
            elif isinstance(node, h5py.Dataset) and kind.startswith(_NUMERIC) and not node.external:
                self._allow(node.size)
                self._walk(heading, key.rpartition("/")[2], np.asarray(node[()]).T, MAX_DEPTH)

        with h5py.File(self._path, "r") as file:
            file.visititems(visit)

    def _allow(self, numbers: int) -> None:
        self._numbers += numbers
        if self._numbers > MAX_NUMBERS:
            raise InputError(
                f"{self._path}: holds over {MAX_NUMBERS:,} numbers, the limit for a MATLAB file. "
                "Save only the variables that the model needs, or write a CSV."
            )

    def _walk(self, heading: str, name: str, value: Any, depth: int) -> None:
        if isinstance(value, MatlabOpaque):
            texts = [
                part.decode(errors="replace") if isinstance(part, bytes) else str(part) for part in value[0]
            ]
            own, kind = (texts[0], texts[2]) if len(texts) > 3 else ("", texts[1])
            self.objects.append(f"{own or heading} (a {kind})")
        elif not isinstance(value, np.ndarray) or not value.size:
            return
        elif value.dtype.kind in "fiub":
            self._add(heading, name, np.atleast_1d(np.squeeze(value)))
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

    def _add(self, heading: str, name: str, array: np.ndarray) -> None:
        if array.ndim == 1:
            self.by_length[array.size][heading] = (name, array)
        elif array.ndim == 2 and min(array.shape) <= HEAD_ROWS:  # time runs along the longer side
            for index, column in enumerate(array.T if array.shape[0] >= array.shape[1] else array):
                self.by_length[column.size][f"{heading}[{index}]"] = (f"{name}[{index}]", column)
        self._columns += min(array.shape) if array.ndim == 2 else 1
        if self._columns > 10 * MAX_COLUMNS:
            raise InputError(f"{self._path}: holds over {10 * MAX_COLUMNS:,} arrays. Save only those needed.")

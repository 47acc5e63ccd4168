"""Tells what a recording is from its first bytes, whatever it is called."""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from ..model.errors import InputError, suggest
from .other_formats import refuse_other_binary

BAGS = (".bag", ".db3", ".mcap")
BAG_FOLDER, ZSTD = "bag folder", ".zstd"
TABLE_FOLDER, MATLAB, SPREADSHEET, TEXT, ULOG = "table folder", ".mat", "spreadsheet", "text", ".ulg"
NUMPY, HDF5 = ".npz", ".h5"
TABLES = (TABLE_FOLDER, MATLAB, SPREADSHEET, TEXT, ULOG, NUMPY, HDF5)
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_MAGIC = {
    b"#ROSBAG": ".bag",
    b"SQLite format 3\0": ".db3",
    b"\x89MCAP": ".mcap",
    ZSTD_MAGIC: ZSTD,
    b"MATLAB ": MATLAB,
    b"PK\x03\x04": SPREADSHEET,
    b"\xd0\xcf\x11\xe0": SPREADSHEET,
    b"ULog\x01": ULOG,
    b"\x93NUMPY": NUMPY,
}
_HEAD_BYTES = 65536
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, *(512 * 2**power for power in range(7)))
"""A block of the user's own may come first."""
_NUMPY_ARCHIVE = re.compile(rb"PK\x03\x04.{26}[^\0]{1,500}?\.npy", re.DOTALL)
"""A ZIP archive whose first member is an array."""
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".mpt", ".xlsx", ".xls", ".ods")


def identify(path: Path) -> tuple[Path, str]:
    """What to open, and its kind: one of `TABLES`, or else a kind of bag."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            return path, BAG_FOLDER if _is_bag(path) else TABLE_FOLDER
        if not stat.S_ISREG(mode):
            raise InputError(f"{path}: is a pipe or a device. Save the recording to a file first.")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except FileNotFoundError:
        beside = os.listdir(path.parent)[:1000] if os.path.isdir(path.parent) else []
        hint = suggest(path.name, beside)
        raise InputError(f"{path}: no such file or folder. {hint if '?' in hint else ''}".strip()) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if not head:
        raise InputError(f"{path}: the file is empty. Record or export it again.")
    if path.name == "metadata.yaml":
        return path.parent, BAG_FOLDER
    return path, _kind_of_file(path, head)


def _kind_of_file(path: Path, head: bytes) -> str:
    refuse_other_binary(str(path), head)
    if _NUMPY_ARCHIVE.match(head):
        return NUMPY
    for magic, kind in _MAGIC.items():
        if head.startswith(magic) and (kind != MATLAB or b"MAT-file" in head[:64]):
            return kind
    if any(head.startswith(_HDF5_MAGIC, offset) for offset in _HDF5_OFFSETS):
        return HDF5
    suffix = path.suffix.lower()
    if suffix in (*BAGS, ULOG):
        raise InputError(
            f"{path}: does not start like a {suffix} file. If it is one, copy it again. If not, rename it."
        )
    return MATLAB if suffix == MATLAB and b"\0" in head[:64] else TEXT  # version 4 has no magic


def bag_kind(head: bytes) -> str | None:
    return next((kind for magic, kind in _MAGIC.items() if kind in BAGS and head.startswith(magic)), None)


def bag_files(folder: Path) -> list[Path]:
    """Of a part that is there both whole and compressed, the whole one: compressing it was cut short."""
    files = _files(folder, BAGS, ZSTD)
    whole = {f"{file.name}{ZSTD}" for file in files}
    return [file for file in files if file.name not in whole]


def table_files(folder: Path) -> list[Path]:
    echoed = [file for file in _files(folder, (".yaml", ".yml"), "") if _has_several_documents(file)]
    return _files(folder, _TABLE_SUFFIXES, ".gz") + echoed


def _has_several_documents(file: Path) -> bool:
    """The text of `ros2 topic echo` has. A model or a bag's metadata has not."""
    with suppress(OSError), file.open("rb") as text:
        return text.read(_HEAD_BYTES).count(b"\n---") > 1
    return False


def _is_bag(folder: Path) -> bool:
    return bool(bag_files(folder)) or ((folder / "metadata.yaml").is_file() and not table_files(folder))


def _files(folder: Path, suffixes: tuple[str, ...], packed: str) -> list[Path]:
    """Sorts part_2 before part_10. Leaves out what macOS and Office keep beside a file."""
    files = [
        file
        for file in folder.iterdir()
        if file.name.lower().removesuffix(packed).endswith(suffixes)
        and not file.name.startswith((".", "~$"))
        and file.is_file()
    ]
    return sorted(files, key=lambda file: re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), file.name))

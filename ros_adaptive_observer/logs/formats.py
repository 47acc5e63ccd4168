"""Tells what a recording is from its first bytes, whatever it is called."""

import os
import re
import stat
from pathlib import Path

from ..model.errors import InputError, suggest

BAGS = (".bag", ".db3", ".mcap")
BAG_FOLDER, ZSTD = "bag folder", ".zstd"
TABLE_FOLDER, MATLAB, SPREADSHEET, TEXT, ULOG = "table folder", ".mat", "spreadsheet", "text", ".ulg"
TABLES = (TABLE_FOLDER, MATLAB, SPREADSHEET, TEXT, ULOG)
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
}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".mpt", ".xlsx", ".xls", ".ods")
_EXPORT = "Save it as CSV."
_REFUSED = {
    b"PAR1": f"a Parquet file. {_EXPORT}",
    b"TDSm": f"a TDMS file. {_EXPORT}",
    b"\x89HDF": f"an HDF5 file that MATLAB did not write. {_EXPORT}",
    b"\x93NUMPY": f"a NumPy array. {_EXPORT}",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull.",
}


def identify(path: Path) -> tuple[Path, str]:
    """What to open, and its kind: one of `TABLES`, or else a kind of bag."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            return path, BAG_FOLDER if _is_bag(path) else TABLE_FOLDER
        if not stat.S_ISREG(mode):
            raise InputError(f"{path}: is a pipe or a device. Save the recording to a file first.")
        with path.open("rb") as file:
            head = file.read(64)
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
    for magic, kind in _MAGIC.items():
        if head.startswith(magic) and (kind != MATLAB or b"MAT-file" in head):
            return path, kind
    for magic, what in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this is {what}")
    suffix = path.suffix.lower()
    if suffix in (*BAGS, ULOG):
        raise InputError(f"{path}: does not start like a {suffix} file. It is damaged; copy it again.")
    return path, MATLAB if suffix == MATLAB and b"\0" in head else TEXT  # version 4 has no magic


def bag_kind(head: bytes) -> str | None:
    return next((kind for magic, kind in _MAGIC.items() if kind in BAGS and head.startswith(magic)), None)


def bag_files(folder: Path) -> list[Path]:
    """Of a part that is there both whole and compressed, the whole one: compressing it was cut short."""
    files = _files(folder, BAGS, ZSTD)
    whole = {f"{file.name}{ZSTD}" for file in files}
    return [file for file in files if file.name not in whole]


def table_files(folder: Path) -> list[Path]:
    return _files(folder, _TABLE_SUFFIXES, ".gz")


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

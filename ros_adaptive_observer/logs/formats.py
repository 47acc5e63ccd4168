"""Tells what a recording is from its first bytes, whatever it is called."""

import os
import stat
from pathlib import Path

from ..model.errors import InputError, suggest

BAGS = (".bag", ".db3", ".mcap")
FOLDER, MATLAB, TEXT = "folder", ".mat", "text"

_MAGIC = {b"#ROSBAG": ".bag", b"SQLite format 3\0": ".db3", b"\x89MCAP": ".mcap", b"MATLAB ": MATLAB}
_EXPORT = "Save it as CSV."
_REFUSED = {
    b"PK\x03\x04": f"a spreadsheet or a zip archive. Unpack an archive. {_EXPORT}",
    b"\xd0\xcf\x11\xe0": f"a spreadsheet. {_EXPORT}",
    b"PAR1": f"a Parquet file. {_EXPORT}",
    b"TDSm": f"a TDMS file. {_EXPORT}",
    b"\x89HDF": f"an HDF5 file that MATLAB did not write. {_EXPORT}",
    b"\x93NUMPY": f"a NumPy array. {_EXPORT}",
    b"ULog\x01": "a PX4 ULog. Convert it with ulog2csv, or export it from PlotJuggler.",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Give the bag's folder, or unpack it with unzstd.",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull.",
}


def identify(path: Path) -> tuple[Path, str]:
    """What to open, and its kind: one of `BAGS`, `FOLDER`, `MATLAB` or `TEXT`."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            return path, FOLDER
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
        return path.parent, FOLDER
    for magic, kind in _MAGIC.items():
        if head.startswith(magic) and (kind != MATLAB or b"MAT-file" in head):
            return path, kind
    for magic, what in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this is {what}")
    suffix = path.suffix.lower()
    if suffix in BAGS:
        raise InputError(f"{path}: does not start like a {suffix} file. It is damaged; copy it again.")
    return path, MATLAB if suffix == MATLAB and b"\0" in head else TEXT  # version 4 has no magic

"""The kinds of file that the commands write, and how each is known by its content."""

import csv
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..model.model import Model
from ..storage.checksum import (
    CODE_CHECKSUM,
    MODEL_CHECKSUM,
    PACKAGE_SCRIPT_CHECKSUM,
    PACKAGE_XML_CHECKSUM,
    REPORT_CHECKSUM,
    ROS_PARAMS_CHECKSUM,
    URDF_CHECKSUM,
    Checksum,
)
from ..storage.params_file import is_params_file
from ..storage.state_file import is_state_file
from .writers import recording_heading

_LONGEST_TEXT = 50_000_000
"""Bytes: several times the largest report."""
_TABLE_HEAD = 200_000
"""The bytes of a table by which it is judged."""
_SUMMARY_KEYS = {"model", "certified", "parameters", "problems", "counts", "path"}
_OTHER_SUMMARY_KEYS = {
    "samples", "start", "end", "duration", "memory", "fit", "effects", "changes", "recordings", "details",
    "contacts", "links", "validation", "noise", "derived", "model_error", "urdf_error", "drive_gains",
}  # fmt: skip


@dataclass(frozen=True)
class Kind:
    name: str
    """As it reads after "an earlier"."""
    looks_like: Callable[[Path], bool] | None = None
    """Judges a file that has no checksum. Without it, no such file is of this kind."""
    checksum: Checksum | None = None

    def objection(self, path: Path) -> str:
        """Why that file must not be replaced by one of this kind; empty where it may."""
        text = _text(path, _LONGEST_TEXT) if self.checksum else ""
        if self.checksum and self.checksum.end_in(text):
            return "" if self.checksum.holds_for(text) else "it was edited after it was written"
        if self.looks_like and self.looks_like(path):
            return ""
        if not self.looks_like:
            return f"it has no checksum: it is no {self.name}, or one from a release that wrote none"
        return f"it is not an earlier {self.name} as this command writes it"


def _text(path: Path, most_bytes: int) -> str:
    with path.open("rb") as file:
        return file.read(most_bytes).decode(errors="replace")


def _table(path: Path) -> tuple[list[str], list[list[str]]]:
    """The headings and the first rows. There are no headings unless it is as plain as our tables are."""
    text = _text(path, _TABLE_HEAD)
    try:
        headings, *rows = csv.reader(text.split("\n")[:-1])
        for cell in (cell for row in rows for cell in row if cell):
            float(cell)
    except (ValueError, csv.Error):
        return [], []
    plain = "\r" not in text and headings[:1] == ["t"] and all(len(row) == len(headings) for row in rows)
    return (headings, rows) if plain else ([], [])


def _holds_estimates(model: Model, path: Path) -> bool:
    """The time, some names, those names again with _std, and no column that someone has added."""
    names = _table(path)[0][1:]
    if not names or f"{names[0]}_std" not in names:
        return False
    count = names.index(f"{names[0]}_std")
    further = {*model.derived, *(f"{name}_std" for name in model.derived), recording_heading(model)}
    if not set(names[2 * count :]) <= further:
        return False
    return names[count : 2 * count] == [f"{name}_std" for name in names[:count]]


def _holds_simulation(model: Model, path: Path) -> bool:
    """The model's true states last, times from 0, and each number spelled as Python spells it."""
    headings, rows = _table(path)
    if not (rows and headings[-1].endswith("_true") and rows[0][0] == "0.0"):
        return False
    if not any(f"{state}_true" in headings for state in model.states):
        return False
    return all(cell == repr(float(cell)) for row in rows for cell in row if cell)


def _holds_summary(path: Path) -> bool:
    text = _text(path, _LONGEST_TEXT)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError):
        return False
    return isinstance(summary, dict) and summary.keys() - _OTHER_SUMMARY_KEYS == _SUMMARY_KEYS


def _holds_report(path: Path) -> bool:
    text = _text(path, _TABLE_HEAD)
    return text.startswith("<!DOCTYPE html>") and ": estimation report</title>" in text


def estimates_of(model: Model) -> Kind:
    return Kind("table of estimates", partial(_holds_estimates, model))


def simulated_log_of(model: Model) -> Kind:
    return Kind("simulated log of this model", partial(_holds_simulation, model))


def exported(path: Path) -> Kind:
    """Returns the kind of a file that `export` writes. Its checksum is a comment in the file's language."""
    others = {".xml": PACKAGE_XML_CHECKSUM, ".txt": PACKAGE_SCRIPT_CHECKSUM, ".yaml": PACKAGE_SCRIPT_CHECKSUM}
    return Kind("export", checksum=others.get(path.suffix, CODE_CHECKSUM))


SUMMARY = Kind("summary", _holds_summary)
REPORT = Kind("report", _holds_report, REPORT_CHECKSUM)
SAVED_STATE = Kind("saved state", is_state_file)
WRITTEN_MODEL = Kind("written model", checksum=MODEL_CHECKSUM)
WRITTEN_URDF = Kind("written URDF", checksum=URDF_CHECKSUM)
ROS_PARAMS = Kind("file of ROS parameters", checksum=ROS_PARAMS_CHECKSUM)
PARAMS = Kind("params file", is_params_file)
"""Its edits are carried over into the new one, by `storage/params_edits.py`."""

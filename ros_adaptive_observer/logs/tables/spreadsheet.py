"""The sheets of a workbook. Each is written out as text, and read like any other table."""

import csv
import re
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from ...isolation import Failed, TooLarge, isolated
from ...model.errors import InputError, quote
from ...signals.fields import nearest
from .delimited import DelimitedTable
from .long_table import split_by_name
from .serial_log import is_serial_log, read_serial_log
from .table import Table, fold
from .text import first_lines

MAX_UNPACKED = 500_000_000
MAX_CELLS = 10_000_000
_MEMORY, _SECONDS = 1_000_000_000, 120
_DAY_ZERO = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}
"""Of Excel's two calendars. A cell in `h:mm:ss` that passes 24 hours comes as a date in their first year."""
_OPEN_DOCUMENT_DURATION = re.compile(r"(?P<minus>-)?PT(?P<h>\d{1,6})H(?P<m>\d\d?)M(?P<s>\d\d?(?:\.\d+)?)S")


def read_spreadsheet(path: Path, scratch: Path, sheet: str | None, wanted: list[str]) -> list[Table]:
    """With `wanted`, the one sheet that holds such columns; else every sheet that holds data."""
    try:
        sheets = isolated(_write_sheets, path, scratch, sheet, memory=_MEMORY, seconds=_SECONDS)
    except Failed as error:
        raise _refusal(path, error) from None
    tables, faults = {}, []
    for name, (file, separator) in sheets.items():
        try:
            tables[name] = _read_sheet(file, f"{path}, sheet {quote(name)}", separator, wanted)
            tables[name].description = f"spreadsheet, sheet {quote(name)}"
        except InputError as fault:
            faults.append(fault)
    if not tables:
        raise faults[0] if faults else InputError(f"{path}: has no cells. Name another sheet or file.")
    if len(tables) == 1:
        (table,) = tables.values()
        return split_by_name(table, scratch, wanted) if isinstance(table, DelimitedTable) else [table]
    if not wanted:
        return list(tables.values())
    known = set(map(fold, wanted))
    fitting = [name for name in tables if known <= {fold(column.name) for column in tables[name].columns}]
    if len(fitting) != 1:
        raise InputError(
            f"{path}: several sheets hold data: {nearest('', fitting or tables)}. "
            "Choose one with --sheet NAME."
        )
    tables[fitting[0]].notes["sheet"] = (
        f"The sheet {quote(fitting[0])} is read, as it alone has the model's columns. --sheet names another."
    )
    return [tables[fitting[0]]]


def _read_sheet(file: Path, source: str, separator: str | None, wanted: list[str]) -> Table:
    head = first_lines(file, source)
    if not is_serial_log(head, wanted):
        return DelimitedTable(file, wanted, source, separator)
    scratch = file.with_suffix(".capture")
    scratch.mkdir()
    return read_serial_log(file, head, scratch, source, wanted)


def _refusal(path: Path, error: Failed) -> InputError:
    if isinstance(error, TooLarge) or "limit exceeded" in str(error):  # calamine has a wider one of its own
        return InputError(
            f"{path}: unpacks to more than {MAX_UNPACKED // 10**6} MB or {MAX_CELLS:,} cells, the limit for "
            "a spreadsheet. Empty cells count, up to the last one in use. Save it as CSV."
        )
    return InputError(
        f"{path}: is no spreadsheet, or is truncated or damaged ({error}). "
        "Does a spreadsheet program open it? Save it as CSV."
    )


def _write_sheets(path: Path, scratch: Path, chosen: str | None) -> dict[str, tuple[Path, str | None]]:
    """For each sheet, a text file and its separator. Lines and columns keep their numbers."""
    import python_calamine as calamine

    link = scratch / f"workbook{_checked_suffix(path)}"  # calamine goes by the suffix
    link.symlink_to(path.resolve())
    try:
        workbook = calamine.CalamineWorkbook.from_path(str(link))
    except calamine.PasswordError:
        raise InputError(f"{path}: is protected by a password. Save a copy without one.") from None
    names = [
        one.name
        for one in workbook.sheets_metadata
        if one.typ == calamine.SheetTypeEnum.WorkSheet and one.visible == calamine.SheetVisibleEnum.Visible
    ]
    if chosen is not None:
        every = workbook.sheet_names
        names = [chosen] if chosen in every else [name for name in every if fold(name) == fold(chosen)][:1]
        if not names:
            raise InputError(f"{path}: no sheet {quote(chosen)}. It has: {nearest(chosen, every)}.")
    sheets, cells = {}, 0
    for number, name in enumerate(names):
        sheet = workbook.get_sheet_by_name(name)
        if sheet.start is None or sheet.end is None:
            continue
        cells += (sheet.end[0] + 1) * (sheet.end[1] + 1)
        if cells > MAX_CELLS:
            raise TooLarge
        sheets[name] = (scratch / str(number), "\t" if sheet.width > 1 else None)
        _write_sheet(sheet, sheets[name][0])
    return sheets


def _write_sheet(sheet: Any, target: Path) -> None:
    with target.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for row in sheet.iter_rows():
            if sheet.width == 1:  # it may be a text table that was opened with the wrong separator
                file.write(f"{_text(row[-1])}\n")
            else:
                writer.writerow([""] * (sheet.end[1] + 1 - len(row)) + [_text(cell) for cell in row])


def _checked_suffix(path: Path) -> str:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return ".xlsx" if path.suffix.lower() == ".xlsx" else ".xls"  # an encrypted .xlsx is no archive
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise TooLarge
        if archive.testzip():  # which also shows that no part is larger than it claims
            raise Failed("a checksum is wrong")
        parts = archive.namelist()
    if "content.xml" not in parts and not any(part.lower().startswith("xl/") for part in parts):
        raise InputError(
            f"{path}: this is a ZIP archive, and no spreadsheet. "
            "Unpack it, and give the recording that it holds."
        )
    return ".ods" if "content.xml" in parts else ".xlsb" if "xl/workbook.bin" in parts else ".xlsx"


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if (duration := _as_duration(cell)) is not None:
        minutes, rest = divmod(abs(duration), timedelta(minutes=1))
        sign = "-" if duration < timedelta(0) else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return cell.isoformat() if isinstance(cell, date | time) else " ".join(str(cell).split())


def _as_duration(cell: Any) -> timedelta | None:
    """Returns the length of time that a cell holds, in any of the forms in which calamine gives one."""
    if isinstance(cell, timedelta):
        return cell
    if isinstance(cell, date) and cell.year in _DAY_ZERO:
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return moment - _DAY_ZERO[cell.year]
    if isinstance(cell, str) and (parts := _OPEN_DOCUMENT_DURATION.fullmatch(cell)):
        length = timedelta(hours=int(parts["h"]), minutes=int(parts["m"]), seconds=float(parts["s"]))
        return -length if parts["minus"] else length
    return None

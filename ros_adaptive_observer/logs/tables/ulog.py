"""A PX4 ULog, as a table for each topic and instance."""

import io
from functools import cache
from pathlib import Path
from typing import Any

from ...isolation import Failed, TooLarge, isolated
from ...model.errors import InputError, quote
from ...signals.fields import nearest
from .arrays import Array, ArrayTable
from .table import MAX_COLUMNS, Table

MAX_BYTES = 2_000_000_000
MAX_FIELDS = 200_000
_MEMORY, _SECONDS = 500_000_000, 10
_BYTES_A_SECOND = 500_000
"""Far below what pyulog reads, unless it loops."""


def read_ulog(path: Path, topics: list[str] | None) -> list[Table]:
    """`topics` are all that is needed, if that is known."""
    size = path.stat().st_size
    try:
        if size > MAX_BYTES:
            raise TooLarge
        seconds = _SECONDS + size / _BYTES_A_SECOND
        found, notes = isolated(_load, path, topics, memory=_MEMORY + 2 * size, seconds=seconds)
    except TooLarge:
        raise InputError(
            f"{path}: is beyond the limits for a ULog: {MAX_BYTES // 10**9} GB, {MAX_COLUMNS:,} fields in a "
            f"topic, and {MAX_FIELDS:,} in all. Give a folder from: ulog2csv -m TOPICS -o FOLDER"
        ) from None
    except Failed as error:
        raise InputError(f"{path}: the ULog is truncated or damaged ({error}). Copy it again.") from None
    return [ArrayTable(f"{path}, {topic}", "PX4 ULog", found[topic], notes, topic) for topic in found]


class _WatchedFile(io.BufferedReader):
    """Notices a message that the end of the file cuts off. pyulog says nothing of one, and may loop on it."""

    cut = False

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if size and len(data) < size and (data or size != 3):  # 3 is the next message's header
            self.cut = True
            self.seek(size - len(data), io.SEEK_CUR)
        return data


def _load(path: Path, topics: list[str] | None) -> tuple[dict[str, list[Array]], dict[str, str]]:
    from pyulog import ULog

    class CheckedLog(ULog):
        def _read_file_data(self, *arguments: Any, **options: Any) -> None:
            _check_formats(self.message_formats)
            super()._read_file_data(*arguments, **options)

    wanted = [topic.strip("/").removesuffix("/0") for topic in topics or ()]
    file = _WatchedFile(io.FileIO(path))
    log = CheckedLog(file, [topic.split("/")[0] for topic in wanted] or None)
    found = {_topic(data): _arrays(data) for data in log.data_list if "timestamp" in data.data}
    absent = [topic for topic in wanted if topic not in found]
    if absent or not found:
        others = [_topic(data) for data in ULog(_WatchedFile(io.FileIO(path))).data_list]
        if not others or not absent:
            raise Failed("it holds no whole message")
        raise InputError(
            f"{path}: no topic {quote(absent[0])}. The nearest are: {nearest(absent[0], others, 8)}."
        )
    notes = {}
    if log.file_corruption or file.cut:
        fault = "is damaged" if log.file_corruption else "ends within a message"
        notes["incomplete"] = f"The ULog {fault}. Its whole messages are read."
    if log.dropouts:
        lost = sum(dropout.duration for dropout in log.dropouts) / 1000
        notes["logger"] = f"The logger lost data {len(log.dropouts)} time(s), for {lost:g} s in all."
    return found, notes


def _check_formats(formats: dict[str, Any]) -> None:
    """Formats nest, so a few of them can describe more fields than any memory holds."""

    @cache
    def fields(name: str) -> int:
        return (
            sum(max(count, 1) * fields(kind) for kind, count, _ in formats[name].fields)
            if name in formats
            else 1
        )

    sizes = [fields(name) for name in formats]
    if max(sizes, default=0) > MAX_COLUMNS or sum(sizes) > MAX_FIELDS:
        raise TooLarge


def _topic(data: Any) -> str:
    return f"{data.name}/{data.multi_id}" if data.multi_id else data.name


def _arrays(data: Any) -> list[Array]:
    return [
        Array(name, name, data.data[name], "us" if name in ("timestamp", "timestamp_sample") else "")
        for name, kind in ((field.field_name, field.type_str) for field in data.field_data)
        if kind != "char" and "_padding" not in name
    ]

"""The messages of an MCAP file, whatever its profile, and with or without chunks, indexes or a summary.

The reader of rosbags refuses a file for its profile, for one schema that is not text, and for messages that
are out of order with no index. All of those are valid by https://mcap.dev/spec. So this one walks the records
itself, and leaves their compression and checksums to rosbags.
"""

import heapq
import io
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from rosbags.interfaces import Connection, ConnectionExtRosbag2
from rosbags.rosbag2.storage_mcap import decompress, read_bytes, read_exact, read_string

from ...signals.router import full_type
from .message_types import definition_of

STRETCH_BYTES = 1_000_000
"""Messages that lie in no chunk are loaded this many bytes at a time."""

_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 8, 11
_RECORD_HEAD = struct.Struct("<BQ")  # kind, length
_FOOTER_RECORD = struct.Struct("<BQQ12x8s")  # kind, length, the summary's offset, magic
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, arrival
_CHUNK_HEAD = struct.Struct("<16xQI")  # unpacked size, checksum
_CHUNK_INDEX_HEAD = struct.Struct("<Q8xQQ")  # first arrival, the chunk's offset and length
_STATISTICS_HEAD = struct.Struct("<Q14xI16x")  # messages, chunks
_BY_CHANNEL = struct.Struct("<HQ")


@dataclass
class _Stretch:
    """A part of the file that is loaded at once: a chunk, or records that lie in none."""

    begin: int
    end: int
    first_arrival: int = 2**64
    channels: set[int] = field(default_factory=set)


class McapFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._schemas: dict[int, tuple[str, str, bytes]] = {}
        self._channels: dict[int, tuple[int, str, str]] = {}
        self._counts: Counter[int] = Counter()
        self._stretches: list[_Stretch] = []
        self.connections: list[Connection] = []

    def open(self) -> None:
        with self._path.open("rb") as file:
            footer = file.seek(max(self._path.stat().st_size - _FOOTER_RECORD.size, 0))
            content = read_exact(file, _FOOTER_RECORD.size)
            kind, _, summary, magic = _FOOTER_RECORD.unpack(content)
            if kind != _FOOTER or magic != _MAGIC or summary > footer:
                raise ValueError("it has no footer")
            if not (summary and self._read_summary(file, summary, footer)):
                self._scan(file, summary or footer)
        self.connections = [self._connection(key) for key in self._channels]

    def close(self) -> None:
        self.connections = []

    def messages(self, connections: list[Connection]) -> Iterator[tuple[Connection, int, bytes]]:
        """Yields (connection, arrival in nanoseconds, content), in order of arrival."""
        wanted = {one.id: one for one in connections}
        stretches = [stretch for stretch in self._stretches if not stretch.channels.isdisjoint(wanted)]
        waiting: list[tuple[int, int, int, int, bytes]] = []

        def arrived_before(time: int) -> Iterator[tuple[Connection, int, bytes]]:
            while waiting and waiting[0][0] < time:
                arrival, _, _, channel, content = heapq.heappop(waiting)
                yield wanted[channel], arrival, content

        with self._path.open("rb") as file:
            for stretch in sorted(stretches, key=lambda stretch: stretch.first_arrival):
                yield from arrived_before(stretch.first_arrival)
                for number, (kind, content) in enumerate(_unpacked(file, stretch.begin, stretch.end)):
                    if kind != _MESSAGE:
                        continue
                    channel, arrival = _MESSAGE_HEAD.unpack_from(content)
                    if channel in wanted:
                        payload = content[_MESSAGE_HEAD.size :]
                        heapq.heappush(waiting, (arrival, stretch.begin, number, channel, payload))
        yield from arrived_before(2**64)

    def _read_summary(self, file: BinaryIO, begin: int, end: int) -> bool:
        """Returns whether the summary says all that is needed. Each of its parts is optional."""
        totals = None
        for kind, content in _records(file, begin, end):
            record = io.BytesIO(content)
            if kind == _CHUNK_INDEX:
                first_arrival, offset, length = _CHUNK_INDEX_HEAD.unpack(record.read(_CHUNK_INDEX_HEAD.size))
                channels = {channel for channel, _ in _BY_CHANNEL.iter_unpack(read_bytes(record))}
                self._stretches.append(_Stretch(offset, min(offset + length, begin), first_arrival, channels))
            elif kind == _STATISTICS:
                totals = _STATISTICS_HEAD.unpack(record.read(_STATISTICS_HEAD.size))
                self._counts = Counter(dict(_BY_CHANNEL.iter_unpack(read_bytes(record))))
            else:
                self._declare(kind, content)
        counted = totals == (sum(self._counts.values()), len(self._stretches))
        indexed = bool(self._stretches) and all(stretch.channels for stretch in self._stretches)
        schemas = {schema for schema, _, _ in self._channels.values()} - {0}
        declared = self._counts.keys() <= self._channels.keys() and schemas <= self._schemas.keys()
        return counted and indexed and declared

    def _scan(self, file: BinaryIO, end: int) -> None:
        """Reads all the records, to learn what a summary would say."""
        self._counts, self._stretches = Counter(), []
        stretch = _Stretch(len(_MAGIC), len(_MAGIC))
        for outer_kind, outer_content in _records(file, len(_MAGIC), end):
            stretch.end = file.tell()
            for kind, content in _opened(outer_kind, outer_content):
                if kind != _MESSAGE:
                    self._declare(kind, content)
                    continue
                channel, arrival = _MESSAGE_HEAD.unpack_from(content)
                self._counts[channel] += 1
                stretch.channels.add(channel)
                stretch.first_arrival = min(stretch.first_arrival, arrival)
            if outer_kind == _CHUNK or stretch.end - stretch.begin >= STRETCH_BYTES:
                self._stretches.append(stretch)
                stretch = _Stretch(stretch.end, stretch.end)
        self._stretches.append(stretch)

    def _declare(self, kind: int, content: bytes) -> None:
        """Notes a schema or a channel, and passes over any other record."""
        record = io.BytesIO(content)
        if kind == _SCHEMA:
            (key,) = struct.unpack("<H", record.read(2))
            self._schemas[key] = (read_string(record), read_string(record), read_bytes(record))
        elif kind == _CHANNEL:
            key, schema = struct.unpack("<HH", record.read(4))
            self._channels[key] = (schema, read_string(record), read_string(record))

    def _connection(self, key: int) -> Connection:
        schema, topic, encoding = self._channels[key]
        name, language, text = self._schemas.get(schema, ("an unnamed type", "", b""))
        definition = definition_of(language, text.decode(errors="replace"))
        extra = ConnectionExtRosbag2(encoding, [])
        return Connection(key, topic, full_type(name), definition, "", self._counts[key], extra, self)


def _records(file: BinaryIO, begin: int, end: int) -> Iterator[tuple[int, bytes]]:
    """Yields the kind and the content of each record between two offsets."""
    place = file.seek(begin)
    while place < end:
        kind, length = _RECORD_HEAD.unpack(file.read(_RECORD_HEAD.size))
        place += _RECORD_HEAD.size + length
        if place > end:
            raise ValueError("a record is longer than the room for it")
        yield kind, file.read(length)


def _unpacked(file: BinaryIO, begin: int, end: int) -> Iterator[tuple[int, bytes]]:
    """Yields the records between two offsets, with those of each chunk in its place."""
    for kind, content in _records(file, begin, end):
        yield from _opened(kind, content)


def _opened(kind: int, content: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields the records within a chunk, or else the record itself."""
    if kind != _CHUNK:
        yield kind, content
        return
    chunk = io.BytesIO(content)
    size, checksum = _CHUNK_HEAD.unpack(chunk.read(_CHUNK_HEAD.size))
    compression = read_string(chunk)
    (packed_size,) = struct.unpack("<Q", chunk.read(8))
    records = decompress(read_exact(chunk, packed_size), compression, size, checksum)
    yield from _records(io.BytesIO(records), 0, size)

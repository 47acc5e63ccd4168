"""A rosbag2's sqlite3 file, and the compression of any file or message.

The reader of rosbags refuses a whole file for one topic that has no definition, which rosbag2 often writes.
"""

import shutil
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from rosbags.interfaces import Connection, ConnectionExtRosbag2

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

from ...model.errors import InputError
from ..formats import ZSTD_MAGIC, bag_kind
from .message_types import NO_DEFINITION, definition_of

MAX_MESSAGE_BYTES = 1_000_000_000


class SqliteFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._uri = f"{path.resolve().as_uri()}?immutable=1"
        self.connections: list[Connection] = []

    def open(self) -> None:
        with closing(sqlite3.connect(self._uri, uri=True)) as database:
            rows, defined = database.execute, {}
            tables = {name for (name,) in rows("SELECT name FROM sqlite_master WHERE type = 'table'")}
            if not {"topics", "messages"} <= tables:
                raise InputError(
                    f"{self._path}: this is an SQLite database, and no bag. Convert a table of it with: "
                    "sqlite3 -header -csv FILE 'SELECT * FROM NAME' > log.csv"
                )
            if "message_definitions" in tables:
                listed = rows(
                    "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
                )
                defined = {kind: definition_of(language, text) for kind, language, text in listed}
            counts = dict(rows("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
            for key, topic, kind, form in rows("SELECT id, name, type, serialization_format FROM topics"):
                definition, extra = defined.get(kind, NO_DEFINITION), ConnectionExtRosbag2(form, [])
                self.connections.append(
                    Connection(key, topic, kind, definition, "", counts.get(key, 0), extra, self)
                )

    def close(self) -> None:
        self.connections = []

    def messages(self, connections: list[Connection]) -> Iterator[tuple[Connection, int, bytes]]:
        wanted = {one.id: one for one in connections}
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join(map(str, wanted))}) ORDER BY timestamp"
        )
        with closing(sqlite3.connect(self._uri, uri=True)) as database:
            for key, nanoseconds, raw in database.execute(query):
                yield wanted[key], nanoseconds, raw


def unpack_file(path: Path, target: Path) -> str:
    """Decompresses a file of a bag into `target`, and returns its kind."""
    with zstd.open(path) as packed:
        head = packed.read(64)
        kind = bag_kind(head)
        if not kind:
            raise InputError(f"{path}: this is compressed with zstd, and is no bag. Unpack it with unzstd.")
        with target.open("wb") as file:
            file.write(head)
            shutil.copyfileobj(packed, file)
    return kind


def unpack_message(raw: bytes) -> bytes:
    """No CDR message starts as a compressed one does, so the bag need not say which it holds."""
    return zstd.ZstdDecompressor().decompress(raw, MAX_MESSAGE_BYTES) if raw[:4] == ZSTD_MAGIC else raw

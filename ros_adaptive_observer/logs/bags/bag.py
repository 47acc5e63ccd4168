"""Opens any kind of bag, and turns its failures into messages."""

import errno
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ..formats import ZSTD, identify
from ..options import Progress
from .mcap import McapFile
from .message_types import Decoder, UnknownType, decoder, other_encoding
from .parts import find_parts
from .ros1 import ChunkedReader
from .storage import SqliteFile, unpack_file, unpack_message

_READERS: dict[str, Any] = {".bag": ChunkedReader, ".db3": SqliteFile, ".mcap": McapFile}
_REPAIRS = {
    ".bag": "rosbag reindex",
    ".db3": "sqlite3 OLD.db3 .recover | sqlite3 NEW.db3",
    ".mcap": "mcap recover",
    ZSTD: "unzstd, then mcap recover or sqlite3's .recover",
}


@dataclass
class Topic:
    types: set[str] = field(default_factory=set)
    count: int = 0
    unknown: str | None = None
    """Why its messages cannot be decoded, once that has been tried."""
    damaged: int = 0


class Bag:
    """A rosbag2 folder, a single file of any kind, or a folder of such files."""

    def __init__(self, path: Path) -> None:
        self.path, self._parts = path, find_parts(path)
        self.topics: dict[str, Topic] = {}
        self.notes = self._parts.notes
        self._readers: list[tuple[Any, Path, str]] = []
        self._definitions: dict[str, Any] = {}
        self._stack = ExitStack()

    def __enter__(self) -> "Bag":
        with ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for number, file in enumerate(self._parts.files):
                self._open(file, scratch / str(number), stack)
            self._check_encodings()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def description(self) -> str:
        return "ROS 1 bag" if isinstance(self._readers[0][0], ChunkedReader) else "rosbag2"

    def messages(self, topics: Collection[str], progress: Progress) -> Iterator[tuple[str, float, Any]]:
        """(topic, arrival, message). The message is None where it cannot be decoded: see `Topic`."""
        expected = sum(max(self.topics[name].count, self._parts.counts[name]) for name in topics)
        done = 0
        for reader, file, kind in self._readers:
            connections = [one for one in reader.connections if _name(one) in topics]
            known = {one.id: (_name(one), self._decoder(reader, one)) for one in connections}
            with _failures(file, kind):
                for connection, nanoseconds, raw in reader.messages(connections) if connections else ():
                    name, decode = known[connection.id]
                    try:
                        message = decode(raw) if decode else None
                    except Exception:  # generated code, which fails in many ways on bytes that do not fit
                        self.topics[name].damaged += 1
                        message = None
                    done += 1
                    if not done % 4096:
                        progress(done / max(expected, done))
                    whole, part = divmod(nanoseconds, 10**9)
                    yield name, whole + part * 1e-9, message
        if done < expected:
            self.notes["incomplete"] = (
                f"The bag's index lists {expected:,} messages on these topics, but it holds {done:,}. "
                "It may have been cut short."
            )

    def _open(self, file: Path, scratch: Path, stack: ExitStack) -> None:
        whole, kind = identify(file)
        if kind == ZSTD:
            with _failures(file, kind):
                whole, kind = scratch, unpack_file(file, scratch)
        if kind not in _READERS:
            raise InputError(f"{file}: does not start like a bag's file. Move it out of the bag's folder.")
        with _failures(file, kind):
            reader = _READERS[kind](whole)
            reader.open()
            stack.callback(reader.close)
            for connection in reader.connections:
                topic = self.topics.setdefault(_name(connection), Topic())
                topic.types.add(connection.msgtype)
                topic.count += connection.msgcount
                if connection.msgdef.data:
                    self._definitions[connection.msgtype] = connection.msgdef
        self._readers.append((reader, file, kind))

    def _check_encodings(self) -> None:
        """Refuses a file of which no message can be decoded. Among others, such a topic spoils nothing."""
        connections = [one for reader, _, _ in self._readers for one in reader.connections if one.msgcount]
        reasons = [other_encoding(one) for one in connections]
        if reasons and all(reasons):
            name = "an MCAP file" if self._readers[0][2] == ".mcap" else "a bag"
            raise InputError(f"{self.path}: this is {name}, but {reasons[0]}")

    def _decoder(self, reader: Any, connection: Any) -> Decoder | None:
        if not connection.msgdef.data and connection.msgtype in self._definitions:
            connection = connection._replace(msgdef=self._definitions[connection.msgtype])
        ros1 = isinstance(reader, ChunkedReader)
        try:
            decode = decoder(connection, ros1)
        except UnknownType as error:
            self.topics[_name(connection)].unknown = str(error)
            return None
        return decode if ros1 else lambda raw: decode(unpack_message(raw))


@contextmanager
def _failures(file: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in rosbags, SQLite or a decompressor
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise InputError(
                f"{file}: {tempfile.gettempdir()} has no room to unpack it. Set TMPDIR to a folder that has."
            ) from None
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"{error.filename or file}: cannot be read: {error.strerror}.") from None
        detail = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{file}: the bag is truncated or damaged ({detail}). "
            f"Copy it again, or repair a copy with: {_REPAIRS[kind]}"
        ) from None


def _name(connection: Any) -> str:
    return "/" + connection.topic.lstrip("/")

"""Opens any kind of bag with rosbags, and turns its failures into messages."""

import errno
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import Reader

from ..model.errors import InputError
from .formats import BAGS, FOLDER, identify
from .message_types import Decoder, UnknownType, decoder
from .options import Progress
from .ros1 import ChunkedReader

_REPAIRS = {
    ".bag": "rosbag reindex",
    ".db3": "sqlite3 OLD.db3 .recover | sqlite3 NEW.db3",
    ".mcap": "mcap recover",
    FOLDER: "mcap recover or sqlite3's .recover, then ros2 bag reindex",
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

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self._kind = path, kind
        self.topics: dict[str, Topic] = {}
        self.notes: dict[str, str] = {}
        self._readers: list[Any] = []
        self._stack = ExitStack()

    def __enter__(self) -> "Bag":
        with ExitStack() as stack:
            links = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for number, (part, kind) in enumerate(self._parts()):
                if kind != ".bag" and (part.suffix != kind != FOLDER or re.search("[?#%]", str(part))):
                    # rosbags goes by the suffix, and hands the path to SQLite as a URI.
                    (links / f"{number}{kind}").symlink_to(part.resolve())
                    part = links / f"{number}{kind}"
                with self._failures():
                    self._readers.append(
                        stack.enter_context((ChunkedReader if kind == ".bag" else Reader)(part))
                    )
            self._stack = stack.pop_all()
        for reader in self._readers:
            for connection in reader.connections:
                topic = self.topics.setdefault(_name(connection), Topic())
                topic.types.add(connection.msgtype)
                topic.count += connection.msgcount
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def description(self) -> str:
        return "ROS 1 bag" if isinstance(self._readers[0], ChunkedReader) else "rosbag2"

    def messages(self, topics: Collection[str], progress: Progress) -> Iterator[tuple[str, float, Any]]:
        """(topic, arrival, message). The message is None where it cannot be decoded: see `Topic`."""
        expected, done = sum(self.topics[name].count for name in topics), 0
        for reader in self._readers:
            connections = [one for one in reader.connections if _name(one) in topics]
            known = {one.id: (_name(one), self._decoder(reader, one)) for one in connections}
            with self._failures():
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

    def _decoder(self, reader: Any, connection: Any) -> Decoder | None:
        try:
            return decoder(connection, isinstance(reader, ChunkedReader))
        except UnknownType as error:
            self.topics[_name(connection)].unknown = str(error)
            return None

    def _parts(self) -> list[tuple[Path, str]]:
        files = sorted(self.path.iterdir(), key=_natural) if self._kind == FOLDER else [self.path]
        for file in files:
            if (journal := Path(f"{file}-wal")).is_file() and journal.stat().st_size:
                self.notes["journal"] = (
                    f"The recorder did not finish, and the last messages, in {journal.name}, are left out. "
                    f"To bring them in, run: sqlite3 {file.name} 'PRAGMA wal_checkpoint'"
                )
        if self._kind != FOLDER or (self.path / "metadata.yaml").is_file():
            return [(self.path, self._kind)]
        parts = [identify(file) for file in files if file.suffix.lower() in BAGS and file.is_file()]
        if not parts:
            raise InputError(
                f"{self.path}: this folder is no bag: it has no metadata.yaml and no {', '.join(BAGS)} file. "
                "Give one recording."
            )
        self.notes["parts"] = (
            f"The folder has no metadata.yaml, so its {len(parts)} bag file(s) are read as one recording."
        )
        return parts

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a damaged file can fail anywhere in rosbags, SQLite or a decompressor
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise InputError(
                    f"{error.filename or self.path}: cannot be read: {error.strerror}."
                ) from None
            detail = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
            raise InputError(
                f"{self.path}: the bag is truncated or damaged ({detail}). "
                f"Copy it again, or repair a copy with: {_REPAIRS[self._kind]}"
            ) from None


def _name(connection: Any) -> str:
    return "/" + connection.topic.lstrip("/")


def _natural(path: Path) -> str:
    """Sorts part_2 before part_10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), path.name)

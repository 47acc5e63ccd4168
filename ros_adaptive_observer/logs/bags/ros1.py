"""A ROS 1 reader whose memory does not grow with the bag.

The reader of rosbags keeps an object per message, which is over 1 GB for an hour at 1 kHz. This one keeps
the place of each chunk's index, and loads one chunk's worth at a time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from rosbags.rosbag1 import Reader


class ChunkedReader(Reader):
    def open(self) -> None:
        self._places: dict[int, list[int]] = defaultdict(list)
        super().open()
        counts: Counter[int] = Counter()
        for chunk in self.chunk_infos:
            counts.update(chunk.connection_counts)
        self.connections = [one._replace(msgcount=counts[one.id]) for one in self.connections]

    def read_index_data(self, pos: int, indexes: Any) -> None:
        assert self.bio
        self._places[pos].append(self.bio.tell())
        super().read_index_data(pos, defaultdict(list))

    def messages(self, connections: Any = (), start: Any = None, stop: Any = None) -> Any:
        return self._by_chunk(connections, start, stop)

    def _by_chunk(self, connections: Any, start: int | None, stop: int | None) -> Iterator[Any]:
        assert self.bio
        wanted = {one.id for one in connections or self.connections}
        for chunk in sorted(self.chunk_infos, key=lambda chunk: chunk.start_time):
            if wanted.isdisjoint(chunk.connection_counts):
                continue
            self.indexes = defaultdict(list)
            for place in self._places[chunk.pos]:
                self.bio.seek(place)
                super().read_index_data(chunk.pos, self.indexes)
            for index in self.indexes.values():
                index.sort()
            yield from super().messages(connections, start, stop)

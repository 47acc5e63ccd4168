"""A subscription that is asked for its latest message, so that the executor need not wake for each."""

from typing import Any

from .unwatched import unwatched_subscription


class Polled:
    def __init__(self, node: Any, kind: Any, topic: str, qos: Any) -> None:
        """`qos` has a depth of 1."""
        self._node = node
        self._reader = unwatched_subscription(node, kind, topic, qos)

    def latest(self) -> Any:
        """Returns the newest message since the last call, or None."""
        with self._reader.handle:
            taken = self._reader.handle.take_message(self._reader.msg_type, False)
        return None if taken is None else taken[0]

    def close(self) -> None:
        self._node.destroy_subscription(self._reader)

"""Publishes entries on /diagnostics, and logs each problem once."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.qos import QoSProfile

from ..estimation.work import Work
from .messages import new_publisher, set_stamp
from .sending import send
from .status import ERROR, Entry

_FORGOTTEN_AFTER = 600.0
"""A problem that comes back after this many seconds is logged again."""


class Diagnostics:
    def __init__(self, node: Any, hardware: str) -> None:
        self._node, self._hardware = node, hardware
        self._publisher = new_publisher(node, DiagnosticArray, "/diagnostics", QoSProfile(depth=10))
        self._last_seen: dict[str, float] = {}

    def publish(self, entries: list[Entry]) -> Work[None]:
        message = DiagnosticArray()
        for entry in entries:
            yield None
            values = [
                KeyValue(key=key, value=f"{value:.8g}" if isinstance(value, float) else str(value))
                for key, value in entry.values.items()
            ]
            # /diagnostics is shared between robots, so each status carries the node's full name.
            name = f"{self._node.get_fully_qualified_name()}: {entry.name}"
            level = bytes([entry.level])
            message.status.append(
                DiagnosticStatus(
                    level=level, name=name, message=entry.message, hardware_id=self._hardware, values=values
                )
            )
            self.log(entry)
        yield None
        set_stamp(message.header, self._node.get_clock().now().nanoseconds)
        send(self._publisher, message)

    def log(self, entry: Entry) -> None:
        now = time.monotonic()
        self._last_seen = {
            key: seen for key, seen in self._last_seen.items() if now - seen < _FORGOTTEN_AFTER
        }
        for key, (level, sentence) in entry.problems.items():
            if key and key not in self._last_seen:
                if level == ERROR:  # rclpy wants one call site per severity
                    self._node.get_logger().error(sentence)
                else:
                    self._node.get_logger().warning(sentence)
            self._last_seen[key] = now

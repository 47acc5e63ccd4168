"""Publishers of named values and of matrices, which reuse their messages."""

from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from .sending import send

STREAM = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def set_stamp(header: Any, nanoseconds: int) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(nanoseconds, 1_000_000_000)


def stamp_of(message: Any) -> float:
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec)


class NamedValues:
    """A JointState topic with fixed names."""

    def __init__(
        self, node: Any, topic: str, names: Iterable[str], qos: Any = STREAM, field: str = "position"
    ) -> None:
        self.publisher = node.create_publisher(JointState, topic, qos)
        self._message = JointState(name=list(names))
        setattr(self._message, field, array("d", bytes(8 * len(self._message.name))))
        self._values = np.asarray(memoryview(getattr(self._message, field)))

    def publish(self, nanoseconds: int, values: np.ndarray) -> None:
        set_stamp(self._message.header, nanoseconds)
        self._values[:] = values
        send(self.publisher, self._message)


class SquareMatrix:
    def __init__(self, node: Any, topic: str, names: Iterable[str], qos: Any = STREAM) -> None:
        self.publisher, self._message = (
            node.create_publisher(Float64MultiArray, topic, qos),
            Float64MultiArray(),
        )
        size = len(list(names))
        self._message.layout.dim = [
            MultiArrayDimension(label="row", size=size, stride=size * size),
            MultiArrayDimension(label="column", size=size, stride=size),
        ]

    def publish(self, matrix: np.ndarray) -> None:
        self._message.data = array("d", matrix.tobytes())
        send(self.publisher, self._message)

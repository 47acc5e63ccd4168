"""Publishers of named values and of matrices, which reuse their messages."""

import copy
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ..model.errors import InputError
from .sending import send
from .serialised import Writer

STREAM = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_OVERRIDABLE = (
    QoSPolicyKind.HISTORY,
    QoSPolicyKind.DEPTH,
    QoSPolicyKind.RELIABILITY,
    QoSPolicyKind.DURABILITY,
)


def new_publisher(node: Any, kind: Any, topic: str, qos: Any = STREAM) -> Any:
    """Returns a publisher with this QoS, or with what `qos_overrides.TOPIC.publisher.*` say."""
    prefix = f"qos_overrides.{node.resolve_topic_name(topic)}.publisher"
    given = node.get_parameters_by_prefix(prefix)
    policies = [policy for policy in _OVERRIDABLE if policy.name.lower() in given]
    if unknown := given.keys() - {policy.name.lower() for policy in policies}:
        raise InputError(
            f"{prefix}.{min(unknown)}: only history, depth, reliability and durability can be set."
        )
    options = QoSOverridingOptions(policies)
    try:  # rclpy writes the overrides into the profile
        return node.create_publisher(kind, topic, copy.copy(qos), qos_overriding_options=options)
    except (RuntimeError, AssertionError, AttributeError, TypeError, ValueError):
        if not given:
            raise
        values = ", ".join(f"{name}: {parameter.value}" for name, parameter in given.items())
        raise InputError(
            f"{prefix}: {values} is no QoS. Write it like reliability: best_effort, depth: 10."
        ) from None


def set_stamp(header: Any, nanoseconds: int) -> None:
    header.stamp.sec, header.stamp.nanosec = divmod(nanoseconds, 1_000_000_000)


def stamp_of(message: Any) -> float:
    return float(message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec)


class NamedValues:
    """A JointState topic with fixed names."""

    def __init__(
        self, node: Any, topic: str, names: Iterable[str], qos: Any = STREAM, field: str = "position"
    ) -> None:
        self.publisher = new_publisher(node, JointState, topic, qos)
        self._writer = Writer(list(names), field)

    def publish(self, nanoseconds: int, values: np.ndarray) -> None:
        send(self.publisher, self._writer.serialised(nanoseconds, values))


def numbers(values: np.ndarray) -> Any:
    return Float64MultiArray(data=array("d", values.tobytes()))


class SquareMatrix:
    def __init__(self, node: Any, topic: str, names: Iterable[str], qos: Any = STREAM) -> None:
        self.publisher, self._message = (
            new_publisher(node, Float64MultiArray, topic, qos),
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

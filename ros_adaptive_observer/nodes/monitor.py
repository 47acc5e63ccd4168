"""The demo's view of the two nodes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from ..estimation.results import Estimate
from .messages import LATCHED, stamp_of


class Monitor:
    """Looks only when asked, and keeps only the newest messages, so that it takes little from the nodes."""

    def __init__(self, node: Any) -> None:
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._latest: dict[str, Any] = {}
        self._start = math.inf
        self._subscribe(node, JointState, "adaptive_observer/state", 1)
        self._subscribe(node, JointState, "adaptive_observer/state_std", 1)
        self._subscribe(node, DiagnosticArray, "adaptive_observer/parameter_status", LATCHED)
        self._touched = False
        node.create_subscription(Bool, "adaptive_observer/contact", self._contact, LATCHED)
        node.create_subscription(JointState, "plant_simulator/true_parameters", self._started, LATCHED)

    @property
    def estimator_is_up(self) -> bool:
        return "parameter_status" in self._latest

    def look(self) -> Estimate | None:
        """The newest estimate, at the plant's time; None until both nodes have spoken."""
        for _ in range(8):
            self._executor.spin_once(timeout_sec=0)
        if len(self._latest) < 3 or self._start == math.inf:
            return None
        state, std, entries = (
            self._latest["state"],
            self._latest["state_std"],
            self._latest["parameter_status"].status,
        )
        values, deviations = ({entry.name: float(entry.values[k].value) for entry in entries} for k in (0, 1))
        named = (dict(zip(message.name, message.position, strict=True)) for message in (state, std))
        status = {entry.name: entry.message for entry in entries}
        t, derived = stamp_of(state) - self._start, {"contact": float(self._touched)}
        return Estimate(t, next(named), next(named), values, deviations, status, derived, {}, True)

    def _contact(self, message: Any) -> None:
        self._touched = message.data

    def _subscribe(self, node: Any, kind: Any, topic: str, qos: Any) -> None:
        node.create_subscription(
            kind, topic, lambda message: self._latest.update({topic.split("/")[1]: message}), qos
        )

    def _started(self, message: Any) -> None:
        self._start = min(self._start, stamp_of(message))


@contextmanager
def monitor(namespace: str) -> Iterator[Monitor]:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield Monitor(rclpy.create_node("demo_monitor", namespace=namespace))
    finally:
        rclpy.try_shutdown()

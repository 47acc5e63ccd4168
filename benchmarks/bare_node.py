"""The limit for the node: its subscriptions and its publications, in the cheapest loop that rclpy allows.

It has no executor and no arithmetic. It takes messages as bytes, and publishes bytes with a patched stamp.

Usage: bare_node.py RATE STATES PARAMETERS
"""

import itertools
import struct
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

STAMP = struct.Struct("=iI")
STAMP_AT = 4


def zeros(count: float) -> bytes:
    return serialize_message(JointState(name=["x1"] * int(count), position=[0.0] * int(count)))


def main(rate: float, states: float, parameters: float) -> None:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("adaptive_observer")
    best_effort = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    readers = [
        node.create_subscription(JointState, "output", lambda message: None, best_effort).handle,
        node.create_subscription(JointState, "input", lambda message: None, 1000).handle,
    ]
    publisher = node.create_publisher(JointState, "~/state", 100)
    state = bytearray(zeros(states))
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    slow = [
        (node.create_publisher(JointState, f"~/{name}", latched), zeros(parameters))
        for name in ("parameters", "parameter_std")
    ]
    slow += [
        (node.create_publisher(DiagnosticArray, name, latched), serialize_message(DiagnosticArray()))
        for name in ("~/parameter_status", "/diagnostics")
    ]
    period = 1 / rate
    for step in itertools.count():
        time.sleep(period - time.monotonic() % period)
        for reader in readers:
            while reader.take_message(JointState, True):
                pass
        STAMP.pack_into(state, STAMP_AT, *divmod(time.time_ns(), 1_000_000_000))
        publisher.publish(bytes(state))
        if step % rate == 0:
            for topic, message in slow:
                topic.publish(message)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

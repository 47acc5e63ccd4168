"""The limit for the node: its subscriptions, its timer and its publications, with no arithmetic.

Usage: bare_node.py RATE STATES PARAMETERS
"""

import sys

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState


def main(rate: float, states: float, parameters: float) -> None:
    rclpy.init(args=[])
    node = rclpy.create_node("adaptive_observer")
    best_effort = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(JointState, "output", lambda message: None, best_effort)
    node.create_subscription(JointState, "input", lambda message: None, 1000)
    state, theta = (
        JointState(name=["x1"] * int(size), position=[0.0] * int(size)) for size in (states, parameters)
    )
    publisher = node.create_publisher(JointState, "~/state", 100)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    slow = [
        (node.create_publisher(JointState, f"~/{name}", latched), theta)
        for name in ("parameters", "parameter_std")
    ]
    slow += [
        (node.create_publisher(DiagnosticArray, name, latched), DiagnosticArray())
        for name in ("~/parameter_status", "/diagnostics")
    ]

    def step() -> None:
        state.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(state)

    node.create_timer(1 / rate, step)
    node.create_timer(1.0, lambda: [topic.publish(message) for topic, message in slow])
    rclpy.spin(node)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

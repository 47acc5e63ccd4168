#!/usr/bin/env python3
"""Closes the loop on the estimate: a mass follows a sine, from position measurements alone.

It feeds back the estimated position and velocity, as soon as the plant and the estimator both listen. Once
every parameter has settled, it also feeds forward the force that the model asks for, which removes most of
the tracking error.

A real plant's model is rough, so its parameters may settle as `approximate` and never be `converged`. Such a
value is the best fit that there will be. It serves for a feedforward, whose error the feedback takes up.
Where the true value matters, as for a limit on the load, wait for `converged` or allow for `std`.

    ros2 launch ros_adaptive_observer simulation.launch.py params_file:=examples/cart.yaml
    python3 examples/controller.py
"""

import contextlib
import math

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState

STIFFNESS, DAMPING = 30.0, 10.0
WAVES = ((0.5, 1.5), (0.15, 4.0))  # amplitude and angular frequency
MIN_LISTENERS = 2  # nodes that must get every command: the plant's driver and the estimator


def reference(t: float) -> tuple[float, float, float]:
    """Position, velocity and acceleration."""
    return (
        sum(a * math.sin(w * t) for a, w in WAVES),
        sum(a * w * math.cos(w * t) for a, w in WAVES),
        sum(-a * w * w * math.sin(w * t) for a, w in WAVES),
    )


class Controller(Node):
    def __init__(self) -> None:
        super().__init__("controller")
        self.known: dict[str, float] = {}
        self.started = False
        self.command = self.create_publisher(JointState, "input", 10)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(DiagnosticArray, "adaptive_observer/parameter_status", self.learn, latched)
        self.create_subscription(JointState, "adaptive_observer/state", self.control, 1)

    def learn(self, message: DiagnosticArray) -> None:
        # While the estimator is unsure, as after a change, the last trusted values stay in use.
        if all(entry.message in ("converged", "approximate") for entry in message.status):
            if not self.known:
                self.get_logger().info("The parameters have settled: adding feedforward.")
            self.known = {
                e.name: float(next(p.value for p in e.values if p.key == "value")) for e in message.status
            }

    def listeners(self) -> int:
        """How many nodes subscribe to the command. One node may have several subscriptions."""
        subscriptions = self.get_subscriptions_info_by_topic(self.command.topic_name)
        nodes = {(one.node_name, one.node_namespace) for one in subscriptions}
        # A new subscription has a placeholder for its node's name at first, which must not count as a node.
        return len(nodes.intersection(self.get_node_names_and_namespaces()))

    def control(self, message: JointState) -> None:
        # Each node finds a new publisher in its own time. A force that only the plant or only the estimator
        # gets looks like an error of the model, and makes the parameters far less precise.
        if not self.started and self.listeners() < MIN_LISTENERS:
            self.get_logger().info(f"Waiting for {MIN_LISTENERS} nodes to subscribe to the force.", once=True)
            return
        self.started = True
        state, now = dict(zip(message.name, message.position, strict=True)), self.get_clock().now()
        position, velocity, acceleration = reference(now.nanoseconds * 1e-9)
        force = STIFFNESS * (position - state["position"]) + DAMPING * (velocity - state["velocity"])
        if self.known:
            force += self.known["mass"] * acceleration + self.known["friction"] * velocity
        command = JointState(name=["force"], effort=[force])
        command.header.stamp = now.to_msg()
        self.command.publish(command)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Controller())

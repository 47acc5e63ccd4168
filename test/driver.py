"""Publishes a saved run in real time, as some kind of driver would.

Usage: driver.py RUN.npz STYLE NAMESPACE [LISTENERS]
"""

import itertools
import math
import struct
import sys
import time

import numpy as np
import rclpy
from geometry_msgs.msg import Pose, PoseArray, PoseStamped, Twist
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

random = np.random.default_rng(0)


def stamped(message, t):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(t * 1e9), 10**9)
    return message


def rough(node):
    """Best effort, 30 ms late with 10 ms of jitter, 5% lost, among other joints in changing order."""
    joints = node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
    inputs = node.create_publisher(JointState, "input", 100)

    def messages(t, u, y):
        yield 0.0, inputs, stamped(JointState(name=["u"], effort=[u]), t)
        if random.random() > 0.05:
            values = {"arm/joint": y, "left": 7.0, "right": math.nan}
            names = random.permutation(list(values)).tolist()
            message = JointState(name=names, position=[values[name] for name in names])
            yield random.uniform(0.02, 0.04), joints, stamped(message, t)

    return [joints, inputs], messages


def axis(node):
    """One JointState with the position and the effort, as ros2_control gives."""
    joints = node.create_publisher(JointState, "joint_states", 5000)
    return [joints], lambda t, u, y: [
        (0.0, joints, stamped(JointState(name=["axis"], position=[y], effort=[u]), t))
    ]


def foreign(node):
    """A pose in mm, stamped in seconds since boot; a command with no header, sent when it changes."""
    poses, commands = (
        node.create_publisher(PoseStamped, "pose", 100),
        node.create_publisher(Twist, "cmd_vel", 10),
    )
    boot, last = time.time() - 5000, [None]

    def messages(t, u, y):
        if u != last[0]:
            last[0], command = u, Twist()
            command.linear.x = u
            yield 0.0, commands, command
        pose = stamped(PoseStamped(), t - boot)
        pose.pose.position.z = 1000 * y
        yield 0.0, poses, pose

    return [poses, commands], messages


def slow(node):
    """A simulator at 0.8 of real time, which stamps with its own time and publishes no /clock."""
    publishers, messages = axis(node)
    start = time.time()
    return publishers, lambda t, u, y: messages(0.8 * (t - start), u, y)


def gazebo(node):
    """Simulated time that ticks at 10 Hz, stamped outputs, and a command with no header."""
    outputs, commands = (
        node.create_publisher(JointState, "output", 100),
        node.create_publisher(Twist, "cmd_vel", 10),
    )
    clock, start, last, count = (
        node.create_publisher(Clock, "/clock", 10),
        time.time(),
        [None],
        itertools.count(),
    )

    def messages(t, u, y):
        output = stamped(JointState(name=["y"], position=[y]), t - start)
        if next(count) % 10 == 0:
            yield 0.0, clock, Clock(clock=output.header.stamp)
        if u != last[0]:
            last[0], command = u, Twist()
            command.linear.x = u
            yield 0.0, commands, command
        yield 0.0, outputs, output

    return [outputs, commands, clock], messages


def plain(node):
    """The default topics, with no stamps at all."""
    outputs, inputs = (
        node.create_publisher(JointState, "output", 100),
        node.create_publisher(Float64MultiArray, "input", 100),
    )
    return [outputs, inputs], lambda t, u, y: [
        (0.0, inputs, Float64MultiArray(data=[u])),
        (0.0, outputs, JointState(name=["y"], position=[y])),
    ]


def commanded(node):
    """Stamped outputs, and a command with no header."""
    (outputs, inputs), _ = plain(node)
    return [outputs, inputs], lambda t, u, y: [
        (0.0, inputs, Float64MultiArray(data=[u])),
        (0.0, outputs, stamped(JointState(name=["y"], position=[y]), t)),
    ]


def bunched(node):
    """No stamps, and a link that hands over what it has every 64 ms."""
    publishers, messages = plain(node)
    return publishers, lambda t, u, y: [(-t % 0.064, *sent) for _, *sent in messages(t, u, y)]


def markers(node, count=1):
    """The output as the first of some poses. They are sent as bytes, so only the reader converts them."""
    poses = node.create_publisher(PoseArray, "poses", qos_profile_sensor_data)
    inputs = node.create_publisher(JointState, "input", 1000)
    message = PoseArray(poses=[Pose() for _ in range(count)])
    message.poses[0].position.x = math.pi
    serialised = bytearray(serialize_message(message))
    place = serialised.index(struct.pack("d", math.pi))

    def messages(t, u, y):
        struct.pack_into("iI", serialised, 4, *divmod(round(t * 1e9), 10**9))
        struct.pack_into("d", serialised, place, y)
        return [
            (0.0, inputs, stamped(JointState(name=["u"], effort=[u]), t)),
            (0.0, poses, bytes(serialised)),
        ]

    return [poses, inputs], messages


def crowd(node):
    """So many poses that no Python node can convert them as fast as they come."""
    return markers(node, 4000)


def main(path, style, namespace, listeners=1):
    rclpy.init(args=[])
    publishers, messages = globals()[style](rclpy.create_node("driver", namespace=namespace))
    run = np.load(path)
    while not all(publisher.get_subscription_count() >= int(listeners) for publisher in publishers):
        time.sleep(0.05)
    start, waiting = time.time() + 0.5, []
    for t, (u, y) in zip((start + run["t"]).tolist(), run["values"].tolist(), strict=True):
        time.sleep(max(0.0, t - time.time()))
        waiting += [(t + delay, publisher, message) for delay, publisher, message in messages(t, u, y)]
        for due, publisher, message in waiting:
            if due <= t:
                publisher.publish(message)
        waiting = [entry for entry in waiting if entry[0] > t]
    print("started", repr(start), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

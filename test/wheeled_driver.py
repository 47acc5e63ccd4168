"""Publishes a simulated base in real time, with the messages and the QoS of its real drivers.

Usage: wheeled_driver.py DRIVE.pickle NAMESPACE
"""

import pickle
import sys
import time
from pathlib import Path

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from benchmarks.wheeled_bags import filled
from ros_adaptive_observer.nodes.subscriptions import message_class

QOS = {
    "/imu/data": qos_profile_sensor_data,
    "/fix": qos_profile_sensor_data,
    "/amcl_pose": QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}


def main(path, namespace):
    records = pickle.loads(Path(path).read_bytes()).records
    rclpy.init(args=[])
    node = rclpy.create_node("driver", namespace=namespace)
    kinds = {topic: message_class(kind) for topic, _, kind, _ in records}
    publishers = {
        topic: node.create_publisher(kind, topic[1:], QOS.get(topic, 10)) for topic, kind in kinds.items()
    }
    awaited = [publisher for topic, publisher in publishers.items() if topic != "/odom"]
    while not all(publisher.get_subscription_count() for publisher in awaited):
        time.sleep(0.05)
    start = time.time() + 0.5
    print("started", repr(start), flush=True)
    for topic, t, _, fields in records:
        time.sleep(max(0.0, start + t - time.time()))
        publishers[topic].publish(filled(kinds[topic](), fields, round((start + t) * 1e9)))


if __name__ == "__main__":
    main(*sys.argv[1:])

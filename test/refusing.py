"""Runs a command on real rclpy and DDS, whose publishers refuse messages as if they had no free buffer.

Usage: refusing.py EVERY TIMES COMMAND...

Each publisher refuses one message in EVERY, for up to TIMES attempts in a row.
"""

import sys
from collections import Counter

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.publisher import Publisher

from ros_adaptive_observer.cli import main

if __name__ == "__main__":
    every, times = map(int, sys.argv[1:3])
    publish = Publisher.publish
    messages, attempts, latest = Counter(), Counter(), {}

    def publish_or_refuse(publisher, message):
        content = repr(message)
        if content != latest.get(publisher):
            latest[publisher] = content
            messages[publisher] += 1
            attempts[publisher] = 0
        attempts[publisher] += 1
        is_rclpys_own = publisher.topic_name == "/parameter_events"
        if messages[publisher] % every == 0 and attempts[publisher] <= times and not is_rclpys_own:
            raise rclpy_implementation.RCLError("Failed to publish: cannot publish data")
        publish(publisher, message)

    Publisher.publish = publish_or_refuse
    sys.exit(main(sys.argv[3:]))

"""Runs a command on real rclpy and DDS, which then say of each message only what another middleware would.

Usage: middleware.py KIND COMMAND...
"""

import sys
import time

from rclpy.impl.implementation_singleton import rclpy_implementation

from ros_adaptive_observer.cli import main

KINDS = {
    "installed": lambda info: info,
    "cyclone": lambda info: {
        **info,
        "received_timestamp": time.time_ns(),
        "publication_sequence_number": None,
    },
    "humble": lambda info: {key: info[key] for key in ("source_timestamp", "received_timestamp")},
}

if __name__ == "__main__":
    take, told = rclpy_implementation.Subscription.take_message, KINDS[sys.argv[1]]

    def take_message(*arguments):
        taken = take(*arguments)
        return taken and (taken[0], told(taken[1]))

    rclpy_implementation.Subscription.take_message = take_message
    sys.exit(main(sys.argv[2:]))

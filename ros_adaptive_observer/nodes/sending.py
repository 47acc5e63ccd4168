"""Publishes a message, and tries again where the middleware refuses it for a moment.

Fast DDS gives a publisher one buffer more than its queue is deep. Its thread that resends lost messages holds
on to their buffers until it has sent them. While a busy machine keeps that thread waiting, the publisher can
be out of buffers, and rclpy then raises an error.
"""

import time
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.logging import get_logger

MAX_RETRY_SECONDS = 0.1
"""A message is given up after this long, which is how long DDS itself may block a publisher by default."""
RETRY_PAUSE_SECONDS = 0.001
"""The pause before each further attempt. It leaves the core to the middleware's threads."""
WARNING_PERIOD_SECONDS = 10.0
"""A message that was given up is logged at most this often."""


def send(publisher: Any, message: Any) -> bool:
    """Publishes the message. Returns False, and logs a warning, if the middleware keeps refusing it."""
    deadline = time.monotonic() + MAX_RETRY_SECONDS
    while True:
        is_last_attempt = time.monotonic() > deadline
        try:
            publisher.publish(message)
            return True
        except rclpy_implementation.RCLError as error:
            if is_last_attempt:
                get_logger("ros_adaptive_observer").warning(
                    f"A message on {publisher.topic_name} was dropped, because the middleware refused it for "
                    f"{MAX_RETRY_SECONDS:g} s. The machine may be overloaded. {error}",
                    throttle_duration_sec=WARNING_PERIOD_SECONDS,
                )
                return False
        time.sleep(RETRY_PAUSE_SECONDS)

"""Runs one node until Ctrl-C or SIGTERM, and shuts it down cleanly."""

import gc
import signal
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ..model.errors import InputError

TICK = 0.1
"""Each node has a steady timer of at most this period, which also lets the spin loop see a signal."""


def steady_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    """A timer that runs even while simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def run_node(build: Callable[[], Any], arguments: Sequence[str]) -> int:
    """`build` makes a node that has a `close` method."""
    stop = []
    # rclpy's own handlers would let a second Ctrl-C, which `ros2 launch` sends, break into the clean-up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.append(True))
    try:
        rclpy.init(args=["node", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy raises several types that it does not export
        raise InputError(
            f"the ROS arguments or the params file are wrong: {str(error).split(', at ')[0]}\n"
            "A model file is not a params file: `design MODEL -o PARAMS` makes one from it."
        ) from None
    node = None
    try:
        node = build()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # or a full collection would walk every imported module between two steps
        while not stop:
            executor.spin_once()
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()
    return 0

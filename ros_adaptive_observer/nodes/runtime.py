"""Runs one node until Ctrl-C or SIGTERM, and shuts it down cleanly.

The node steps in a plain loop, which sleeps between its turns. rclpy's executor costs more for each callback
than a whole step does, so it gets only the services, the parameters, the lifecycle and /clock.
"""

import contextlib
import gc
import signal
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.signals import SignalHandlerOptions

from ..model.errors import InputError
from .recurring import Recurring

SERVING_PERIOD_SECONDS = 0.05
"""The executor gets a turn this often. No pause of the loop is longer."""


def run_node(build: Callable[[], Any], arguments: Sequence[str]) -> int:
    """`build` makes a node that has the methods `turn` and `close`.

    `turn` does what is due, and returns when to call it again, on the clock of `time.monotonic_ns`.
    """
    stop: list[bool] = []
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
        gc.freeze()  # or a full collection would walk every imported module between two steps
        _loop(node, stop)
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if node is not None:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()
    return 0


def _loop(node: Any, stop: list[bool]) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    clock = node.get_clock()
    serving = Recurring(SERVING_PERIOD_SECONDS, time.monotonic_ns())
    is_simulated = clock.ros_time_is_active
    while not stop:
        next_turn = node.turn()
        if serving.is_due(time.monotonic_ns()):
            _serve_all_that_wait(executor)
            is_simulated = clock.ros_time_is_active
        pause = min(1e-9 * (next_turn - time.monotonic_ns()), SERVING_PERIOD_SECONDS)
        if is_simulated:  # a tick of /clock ends the pause
            executor.spin_once(timeout_sec=max(pause, 0.0))
        elif pause > 0:
            time.sleep(pause)


def _serve_all_that_wait(executor: Any) -> None:
    """Runs each callback that is ready now. `spin_once` would run only the first."""
    with contextlib.suppress(TimeoutException):
        while True:
            task, _entity, _node = executor.wait_for_ready_callbacks(timeout_sec=0)
            task()
            task.result()  # raises what the callback has raised

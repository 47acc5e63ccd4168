"""Subscriptions whose messages the node takes itself.

The executor takes one message for each wake-up, and builds its wait set anew, in Python, for each. That would
cost several times as much as the estimator, and it would never catch up after a stall.
"""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup


class _Unwatched(ReentrantCallbackGroup):
    """A callback group whose entities the executor never waits on."""

    def can_execute(self, entity: Any) -> bool:
        return False


def unwatched_subscription(node: Any, kind: Any, topic: str, qos: Any) -> Any:
    return node.create_subscription(kind, topic, lambda _: None, qos, callback_group=_Unwatched())

"""Keeps entities out of the executor's wait set for a while.

rclpy builds that set anew, in Python, for every callback. With a lifecycle node's services and each
publisher's event handlers in it, that would cost several times as much as the estimator itself.
"""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup

_WAIT = 0.05


class Gate(ReentrantCallbackGroup):
    """A callback group whose entities are waited on only while it is `open`."""

    def __init__(self) -> None:
        super().__init__()
        self.open = True
        self._steps = 0

    def can_execute(self, entity: Any) -> bool:
        return self.open

    def pass_time(self, period: float) -> None:
        """Called every `period` seconds, it opens the gate for two periods in every _WAIT seconds."""
        self._steps = (self._steps + 1) % max(2, round(_WAIT / period))
        self.open = self._steps < 2

    def enclose(self, node: Any) -> None:
        """Takes over the node's services and event handlers."""
        for entity in (*node.services, *node.waitables):
            if entity.callback_group is not self:
                entity.callback_group = self
                self.add_entity(entity)

"""Subscribes to a model's topics, with the types and the qualities of service that their publishers have."""

import re
import time
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..model.errors import InputError, quote
from ..model.spec import Model
from ..signals.router import Router, full_type
from ..signals.source import topic_of
from .gate import Gate

_BACKLOG_SECONDS, _LEAST_DEPTH = 5.0, 1000


def message_class(name: str) -> Any:
    try:
        if not re.fullmatch(r"[a-z]\w*/msg/[A-Z]\w*", name):
            raise ImportError
        package, _, kind = name.split("/")
        return getattr(import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        raise InputError(
            f"the message type {quote(name)} is not installed here. Source its package."
        ) from None


class Subscriptions:
    """Calls `receive(topic, message, age)` for the topics that carry `signals`. Call `match` now and then.

    `age` is how many seconds ago the middleware got the message. Where it keeps that time, an owner that
    calls `drain` often can close `gate`, and spare the executor a wake-up per message.
    """

    def __init__(
        self,
        node: Any,
        model: Model,
        router: Router,
        signals: Iterable[str],
        receive: Callable[[str, Any, float], None],
    ) -> None:
        self._node, self._receive = node, receive
        self._depth = max(_LEAST_DEPTH, int(_BACKLOG_SECONDS * model.sample_rate))
        self._commands = {topic_of(signal) for signal in model.inputs.values()}
        self._types: dict[str, str | None] = {}
        self._resolved: dict[str, str] = {}
        for name in signals:
            topic = topic_of(model.signals[name])
            declared = router.topics[topic]
            self._types[topic] = declared and full_type(declared)
            try:
                self._resolved[topic] = node.resolve_topic_name(topic)
                if declared:
                    message_class(full_type(declared))
            except Exception as error:  # rclpy has a private exception type for a bad name
                reason = (
                    error if isinstance(error, InputError) else f"{quote(topic)} is not a valid topic name."
                )
                raise InputError(
                    f"{'inputs' if name in model.inputs else 'outputs'}.{name}: {reason}"
                ) from None
        self._current: dict[str, tuple[tuple[str, bool, bool], Any]] = {}
        self.errors: dict[str, str] = {}
        self.gate, self.knows_age = Gate(), True
        self.match()

    @property
    def complete(self) -> bool:
        return len(self._current) == len(self._types)

    def resolved(self, topic: str) -> str:
        return self._resolved[topic]

    def match(self) -> None:
        """Looks at the graph, and subscribes anew where the publishers have changed."""
        self.errors = {}
        for topic, declared in self._types.items():
            publishers = self._node.get_publishers_info_by_topic(self._resolved[topic])
            offered = sorted({publisher.topic_type for publisher in publishers})
            current = self._current[topic][0][0] if topic in self._current else None
            kind = declared or (current if current in offered or not offered else offered[0])
            if others := [name for name in offered if name != kind]:
                self.errors[f"type:{topic}"] = (
                    f"{self._resolved[topic]} is published as {', '.join(others)}, but read as {kind}. "
                    "Correct `type`, or give each type its own topic."
                )
            if kind is None or (current and not publishers):
                continue
            # Best effort hears every publisher. A command may be sent only once, though, so it is asked for
            # reliably, and from before the start, where all of its publishers can give that.
            profiles = [publisher.qos_profile for publisher in publishers if topic in self._commands]
            reliable = bool(profiles) and all(p.reliability == ReliabilityPolicy.RELIABLE for p in profiles)
            latched = reliable and all(p.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in profiles)
            try:
                self._subscribe(topic, (kind, reliable, latched))
            except InputError as error:
                self.errors[f"type:{topic}"] = f"{self._resolved[topic]}: {error}"

    def drain(self) -> None:
        """Takes all that has come. The executor takes one message per wake-up, and would never catch up."""
        for topic, (_, subscription) in self._current.items():
            for _ in range(self._depth):
                with subscription.handle:
                    taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is None:
                    break
                received = taken[1].get("received_timestamp")
                self.knows_age = bool(received)
                self._receive(
                    topic, taken[0], max(0.0, 1e-9 * (time.time_ns() - received)) if received else 0.0
                )

    def close(self) -> None:
        for _, subscription in self._current.values():
            self._node.destroy_subscription(subscription)
        self._current = {}

    def _subscribe(self, topic: str, wanted: tuple[str, bool, bool]) -> None:
        if topic in self._current and self._current[topic][0] == wanted:
            return
        kind, reliable, latched = wanted
        message_type = message_class(kind)
        if topic in self._current:
            self._node.destroy_subscription(self._current.pop(topic)[1])
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        try:
            subscription = self._node.create_subscription(
                message_type,
                topic,
                lambda message: self._receive(topic, message, 0.0),
                qos,
                callback_group=self.gate,
            )
        except RuntimeError:  # DDS allows a process one type per topic
            raise InputError(f"cannot be read as {kind}, as this node uses it with another type.") from None
        self._current[topic] = (wanted, subscription)

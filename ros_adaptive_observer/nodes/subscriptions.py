"""Subscribes to a model's topics, with the types that their publishers have, and takes their messages."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from importlib import import_module
from time import monotonic, time_ns
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..model.errors import InputError, quote
from ..model.model import Model
from ..model.spec import topic_of
from ..signals.arrival import Arrivals
from ..signals.router import Router, full_type
from ..signals.senders import Senders
from ..signals.source import place_of
from .serialised import Reader, converted
from .unwatched import unwatched_subscription

_BACKLOG_SECONDS, _LEAST_DEPTH = 5.0, 1000
_STREAM = 20
"""A command that comes this many times between two looks at the graph is a stream, and not rare."""


def message_class(name: str) -> Any:
    if not re.fullmatch(r"[a-z]\w*/msg/[A-Z]\w*", name):
        raise InputError(f"{quote(name)} is not a message type. Write it as in nav_msgs/msg/Odometry.")
    package, _, kind = name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        raise InputError(
            f"the message type {quote(name)} is not installed here. Source its package."
        ) from None


def full_name(node: Any, topic: str, place: str) -> str:
    """A topic's name after the namespace and any remapping. `place` is where the model gives it."""
    try:
        return str(node.resolve_topic_name(topic))
    except Exception:  # rclpy has a private exception type for a bad name
        raise InputError(f"{place}: {quote(topic)} is not a valid topic name.") from None


def resolved_topics(node: Any, model: Model, signals: Collection[str]) -> dict[str, str]:
    """The full name of each of these signals' topics, after the namespace and any remapping."""
    resolved = {}
    for name in signals:
        signal = model.signals[name]
        topic = topic_of(signal)
        resolved[topic] = full_name(node, topic, place_of(name, signal))
    return resolved


@dataclass
class _Topic:
    name: str
    resolved: str
    declared: str | None
    command: bool
    kind: str | None = None
    readers: dict[str, Any] = field(default_factory=dict)
    heard: bool = False
    lately: int = 0
    sent: deque[int] = field(default_factory=lambda: deque(maxlen=4 * _STREAM))
    """When the latest messages of a command were sent."""
    publishers: list[Any] = field(default_factory=list)
    senders: dict[int, Senders] = field(default_factory=lambda: defaultdict(Senders))
    """By signal."""
    arrivals: Arrivals = field(default_factory=Arrivals)
    emptied: int = field(default_factory=time_ns)
    """When its readers were last drained."""
    joint_states: Reader = field(default_factory=Reader)


_PROFILES = {
    "any": (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE),
    "reliable": (ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE),
    "latched": (ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL),
}


class Subscriptions:
    """`drain` calls `receive(topic, message, arrival, is_latched)`. Call `match` about once a second.

    `arrival` is on the wall clock, and `receive` returns the signals that the message held, by number.

    A best-effort reader hears every publisher. A command must not be lost, though, so where its publishers
    allow it has a reliable reader, which until the first message asks for history too. A rare command keeps
    both, since a best-effort publisher may appear and send just once.

    A model that dead-reckons also takes an output's latched message. AMCL sends no other at rest.
    """

    def __init__(
        self,
        node: Any,
        model: Model,
        router: Router,
        signals: Collection[str],
        receive: Callable[[str, Any, float, bool], list[int]],
    ) -> None:
        self._node, self._model, self._receive = node, model, receive
        self._depth = max(_LEAST_DEPTH, int(_BACKLOG_SECONDS * model.sample_rate))
        self._topics: dict[str, _Topic] = {}
        resolved = resolved_topics(node, model, signals)
        for name in signals:
            signal = model.signals[name]
            topic = topic_of(signal)
            declared = router.topics[topic] and full_type(router.topics[topic] or "")
            try:
                if declared:
                    message_class(declared)
            except InputError as error:
                raise InputError(f"{place_of(name, signal)}: {error}") from None
            self._topics.setdefault(topic, _Topic(topic, resolved[topic], declared, name in model.inputs))
        self.errors: dict[str, str] = {}
        self.match()

    @property
    def outdated(self) -> bool:
        """Whether a topic has no reader yet, or the number of its publishers has changed since `match`."""
        return any(
            not topic.readers or self._node.count_publishers(topic.resolved) != len(topic.publishers)
            for topic in self._topics.values()
        )

    @property
    def undated(self) -> bool:
        """Whether some messages can be dated only by looking for them often."""
        return any(topic.arrivals.uncertain for topic in self._topics.values())

    def rivalries(self) -> dict[str, str]:
        """A sentence for each topic on which several publishers give the same signal."""
        found, now, names = {}, 1e-9 * time_ns(), list(self._model.signals)
        for topic in self._topics.values():
            rivals = {signal: senders.rivals(now) for signal, senders in topic.senders.items()}
            sending = set().union(*rivals.values())
            known = [one for one in topic.publishers if bytes(one.endpoint_gid) in sending]
            publishers = known if len(known) == len(sending) else topic.publishers
            if sending and len(publishers) > 1:
                nodes = sorted(f"{one.node_namespace.rstrip('/')}/{one.node_name}" for one in publishers)
                found[f"publishers:{topic.name}"] = (
                    f"{', '.join(names[signal] for signal in rivals if rivals[signal])} on {topic.resolved} "
                    f"comes from more than one publisher: {', '.join(nodes)}. Stop all but one, or remap."
                )
        return found

    def resolved(self, topic: str) -> str:
        return self._topics[topic].resolved

    def match(self) -> None:
        """Looks at the graph, and follows a change of publishers."""
        self.errors = {}
        for topic in self._topics.values():
            try:
                # Unlike `count_publishers`, this remaps the name that it is given.
                self._match(topic, self._node.get_publishers_info_by_topic(topic.name))
            except InputError as error:
                self.errors[f"type:{topic.name}"] = f"{topic.resolved}: {error}"

    def drain(self, deadline: float = math.inf) -> bool:
        """Takes the waiting messages. Returns False if it stopped at `deadline`, in steady seconds."""
        return all(self._drain(topic, deadline) for topic in self._topics.values())

    def skip_to_the_newest(self) -> int:
        """Takes only each publisher's newest message, and returns how many others it has dropped unread."""
        return sum(self._skip_to_the_newest(topic) for topic in self._topics.values())

    def close(self) -> None:
        for topic in self._topics.values():
            self._keep(topic, set())

    def _match(self, topic: _Topic, publishers: list[Any]) -> None:
        present = {bytes(one.endpoint_gid) for one in publishers}
        if any(bytes(one.endpoint_gid) not in present for one in topic.publishers):
            topic.senders.clear()
        topic.publishers = publishers
        offered = sorted({publisher.topic_type for publisher in publishers})
        kind = topic.declared or (topic.kind if topic.kind in offered or not offered else offered[0])
        if kind != topic.kind:
            self._keep(topic, set())
            topic.kind = kind
        if kind:
            wanted, profiles = {"any"}, [publisher.qos_profile for publisher in publishers]
            reliable = profiles and all(p.reliability == ReliabilityPolicy.RELIABLE for p in profiles)
            latched = reliable and all(p.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in profiles)
            history = latched and (not topic.heard or "latched" in topic.readers)
            if history and self._model.dead_reckons and not topic.command:
                wanted = {"latched"}
            elif topic.command and reliable:
                wanted = {"latched" if history else "reliable", *(wanted if topic.lately < _STREAM else ())}
            topic.lately = 0
            self._keep(topic, wanted)
        if others := [name for name in offered if name != kind]:
            raise InputError(
                f"published as {', '.join(others)}, but read as {kind}. Correct `type`, or give each type "
                "its own topic."
            )

    def _keep(self, topic: _Topic, wanted: set[str]) -> None:
        """Makes the topic's readers those that are wanted."""
        for name in topic.readers.keys() - wanted:
            self._node.destroy_subscription(topic.readers.pop(name))
        for name in sorted(wanted - topic.readers.keys()):
            reliability, durability = _PROFILES[name]
            qos = QoSProfile(depth=self._depth, reliability=reliability, durability=durability)
            try:
                kind = message_class(topic.kind or "")
                topic.readers[name] = unwatched_subscription(self._node, kind, topic.name, qos)
            except RuntimeError:  # DDS allows a process one type per topic
                raise InputError(
                    f"cannot be read as {topic.kind}, as this node has it with another type."
                ) from None

    def _drain(self, topic: _Topic, deadline: float) -> bool:
        began = time_ns()
        for name, reader in topic.readers.items():
            handle = reader.handle
            as_bytes = topic.kind == "sensor_msgs/msg/JointState"
            for _ in range(self._depth):
                asked = time_ns()
                taken = handle.take_message(reader.msg_type, as_bytes)
                if taken is None:
                    break
                message, info = taken
                if as_bytes:
                    message = topic.joint_states.message(message)
                self._deliver(topic, name, message, info, asked)
                if monotonic() > deadline:
                    return False
        topic.emptied = began
        return True

    def _skip_to_the_newest(self, topic: _Topic) -> int:
        began = time_ns()
        dropped = 0
        for name, reader in topic.readers.items():
            newest: dict[bytes | None, tuple[bytes, dict[str, Any], int]] = {}
            for _ in range(self._depth):
                asked = time_ns()
                taken = reader.handle.take_message(reader.msg_type, True)
                if taken is None:
                    break
                serialised, info = taken
                sender = _sender(info)
                if newest.pop(sender, None):
                    dropped += 1
                newest[sender] = (serialised, info, asked)
            for serialised, info, asked in newest.values():
                self._deliver(topic, name, converted(serialised, reader.msg_type), info, asked)
        topic.emptied = began
        return dropped

    def _deliver(self, topic: _Topic, reader: str, message: Any, info: dict[str, Any], asked: int) -> None:
        """`asked` is the moment just before the message was taken."""
        if message is None:
            return
        if topic.command:
            if _is_known(topic, reader, info["source_timestamp"]):
                return
            topic.sent.append(info["source_timestamp"])
        is_latched = reader == "latched" and not (topic.heard or topic.command)
        topic.heard = True
        topic.lately += 1
        sent = 1e-9 * info["source_timestamp"]
        if 0 < info["received_timestamp"] < asked:
            arrival = 1e-9 * info["received_timestamp"]
            topic.arrivals.uncertain = False
        else:  # absent, or merely the moment of taking
            arrival = topic.arrivals.time(sent, 1e-9 * topic.emptied, 1e-9 * time_ns())
        signals = self._receive(topic.name, message, arrival, is_latched)
        if len(topic.publishers) > 1:
            for signal, senders in topic.senders.items():
                senders.shared |= signal not in signals
            for signal in signals:
                topic.senders[signal].add(
                    _sender(info), info.get("publication_sequence_number"), sent, arrival
                )


def _is_known(topic: _Topic, reader: str, sent: int) -> bool:
    """Of a command's two readers, each only fills in what the other has missed, and never the past."""
    if not topic.heard:
        return False
    if reader != "any" and len(topic.readers) > 1 and sent < topic.sent[-1]:
        return True
    return sent != 0 and sent in topic.sent


def _sender(info: dict[str, Any]) -> bytes | None:
    """The publisher of a message, or None where the middleware does not say."""
    return (info.get("publisher_gid") or {}).get("data")

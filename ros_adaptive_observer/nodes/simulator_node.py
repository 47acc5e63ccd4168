"""The simulator node: a model's `simulation` section, published as a driver would."""

import heapq
import math
import time
from collections import deque
from typing import Any

import numpy as np
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ..model.errors import InputError
from ..signals.router import Router
from ..simulation.commands import Commands
from ..simulation.simulator import Run, Simulator
from .messages import LATCHED, NamedValues
from .parameters import NODE_OPTIONS, Parameters
from .recurring import Recurring
from .robot_topics import joint_states
from .sending import send
from .settings import SimulatorSettings
from .subscriptions import Subscriptions

TICK_SECONDS = 0.1
"""The node looks this often at who publishes and who listens."""
MATCH_SECONDS = 1.0
"""It looks this often at the types and the QoS of the publishers."""
_SHORTEST_PERIOD = 0.0005
_BURST = 20  # samples per tick, while catching up
_AHEAD = 64  # samples computed at once, where no input comes from outside


class SimulatorNode(Node):
    def __init__(self) -> None:
        super().__init__("plant_simulator", **NODE_OPTIONS)
        given = Parameters(self, SimulatorSettings, simulator=True)
        for sentence in given.unknown.values():
            self.get_logger().warning(sentence)
        self._settings, model = given.settings, given.design.model
        if self._settings.speed != 1 and not self._settings.publish_clock:
            raise InputError(
                "speed: needs publish_clock: true here, and use_sim_time: true on the other nodes."
            )
        self._model, self._plant = model, Simulator(model, self._settings.seed)
        self._own = [k for k, name in enumerate(model.inputs) if name not in self._plant.external]
        self._output = joint_states(self, model) or NamedValues(self, "output", model.outputs)
        names = [list(model.inputs)[k] for k in self._own]
        self._input = NamedValues(self, "input", names, field="effort") if names else None
        self._true_state = NamedValues(self, "~/true_state", model.states)
        self._true_parameters = NamedValues(self, "~/true_parameters", model.parameters, LATCHED)
        self._sim_clock = self.create_publisher(Clock, "/clock", 10) if self._settings.publish_clock else None
        self._router, self._commands = Router(model), Commands(self._plant)
        self._listeners = Subscriptions(self, model, self._router, self._plant.external, self._receive)
        self._random = np.random.default_rng(self._settings.seed)
        self._delayed: list[tuple[float, int, np.ndarray]] = []
        self._ready: deque[tuple[Run, int]] = deque()
        self._published, self._theta, self._theta_time = 0, np.zeros(0), -math.inf
        self._truth_wanted = False
        self._ticks = Recurring(TICK_SECONDS, time.monotonic_ns())
        self._matches = Recurring(MATCH_SECONDS, time.monotonic_ns())
        self._steps: Recurring | None = None
        self._origin: int | None = None
        self._began = time.monotonic()

    def turn(self) -> float:
        """Does what is due. Returns when to call it again, on the clock of `time.monotonic_ns`."""
        if self._steps and self._steps.is_due(time.monotonic_ns()):
            self._advance()
        if self._ticks.is_due(time.monotonic_ns()):
            self._tick()
        return self._steps.next if self._steps else self._ticks.next

    def close(self) -> None:
        self._listeners.close()

    def _tick(self) -> None:
        if self._matches.is_due(time.monotonic_ns()) or self._listeners.outdated:
            self._listeners.match()
        self._truth_wanted = self._true_state.publisher.get_subscription_count() > 0
        if self._origin is not None:
            return
        heard = all(
            topic.publisher.get_subscription_count() for topic in (self._output, self._input) if topic
        )
        # Simulated time starts at 1 ns, because a stamp of zero means "not set".
        now = 1 if self._sim_clock else self.get_clock().now().nanoseconds
        if (heard or time.monotonic() - self._began > self._settings.start_timeout) and now:
            self._origin, self._began = now, time.monotonic()
            period = 1 / (self._model.sample_rate * self._settings.speed)
            late = self._plant.settings.delay + self._plant.settings.jitter > 0
            period = min(max(period, _SHORTEST_PERIOD), 0.002 if late else TICK_SECONDS)
            self._steps = Recurring(period, time.monotonic_ns())

    def _elapsed(self) -> float:
        """The plant's time."""
        if self._sim_clock:
            return (time.monotonic() - self._began) * self._settings.speed
        return float(self.get_clock().now().nanoseconds - (self._origin or 0)) * 1e-9

    def _advance(self) -> None:
        self._listeners.drain()
        rate, now = self._model.sample_rate, self._elapsed()
        due = math.floor(now * rate) + 1 - self._published
        for _ in range(min(due, _BURST)):
            self._publish_sample()
        if self._sim_clock and due > _BURST:  # simulated time waits for a machine that cannot keep up
            now = (self._published - 1) / rate
            self._began = time.monotonic() - now / self._settings.speed
        while self._delayed and self._delayed[0][0] <= now:
            self._output.publish(*heapq.heappop(self._delayed)[1:])

    def _publish_sample(self) -> None:
        t, faults = self._published / self._model.sample_rate, self._plant.settings
        if not self._ready:
            run = (
                self._plant.run(1, *self._commands.until(t))
                if self._plant.external
                else self._plant.run(_AHEAD)
            )
            self._ready.extend((run, k) for k in range(len(run.t)))
        (run, k), self._published = self._ready.popleft(), self._published + 1
        stamp, outputs = (self._origin or 0) + round(t * 1e9), run.values[k, len(self._model.inputs) :]
        if self._sim_clock:
            message = Clock()
            message.clock.sec, message.clock.nanosec = divmod(stamp, 1_000_000_000)
            send(self._sim_clock, message)
        if self._input:
            self._input.publish(stamp, run.values[k, self._own])
        if not math.isnan(outputs[0]):
            wait = faults.delay + (self._random.uniform(-1, 1) * faults.jitter if faults.jitter else 0.0)
            heapq.heappush(self._delayed, (t + wait, stamp, outputs))
        if self._truth_wanted:
            self._true_state.publish(stamp, run.states[k])
        if t == 0 or (t - self._theta_time >= TICK_SECONDS and (run.parameters[k] != self._theta).any()):
            self._theta, self._theta_time = run.parameters[k], t
            self._true_parameters.publish(stamp, self._theta)

    def _receive(self, topic: str, message: Any, arrival: float, is_latched: bool) -> list[int]:
        origin, age = (self._origin or 0) * 1e-9, time.time() - arrival
        now = self._elapsed() - age * self._settings.speed
        samples = self._router.read(topic, message, origin + now)
        for signal, t, value, _ in samples:
            self._commands.push(signal, t - origin if self._origin is not None else 0.0, value)
        return [sample[0] for sample in samples]

"""The estimator node while it is active: its subscriptions, its step timer and its learning timer."""

from collections import deque
from time import perf_counter, time, time_ns
from typing import Any

from ..estimation.estimator import Estimator
from ..estimation.learner import Work
from ..signals.router import Router
from .gate import Gate
from .health import ERROR, Entry, Health, Meter
from .outputs import Outputs
from .runtime import steady_timer
from .subscriptions import Subscriptions

_LONGEST_TURN, _POLLED_PERIOD = 0.002, 0.02  # seconds


class Session:
    """Whatever is not the step runs on the second timer in short slices, in the time before the next step.

    That timer runs only while there is work, since waking up is most of what a callback costs.
    """

    def __init__(self, node: Any, estimator: Estimator, outputs: Outputs) -> None:
        self._node, self._estimator, self._outputs = node, estimator, outputs
        self._clock, model = node.get_clock(), estimator.model
        self._router = Router(model)
        self._time_jumps = 0
        self._active = estimator.layout.index("active")
        self._health = Health(estimator, self._router)
        self._meter = Meter(perf_counter(), self._now())
        self._last_step = perf_counter()
        self._live = False
        self._chores: deque[Work[None]] = deque()
        self._announced = estimator.belief
        self.subscriptions = Subscriptions(node, model, self._router, model.signals, self._receive)
        self._step_timer = node.create_timer(1 / model.sample_rate, self._step)
        self._learning_timer = steady_timer(node, min(1 / model.sample_rate, _LONGEST_TURN), self._learn)
        self._resting = False
        self._errands, self._period = Gate(), 1 / model.sample_rate
        self._simulated = self._clock.ros_time_is_active
        self.announce()

    def tick(self) -> None:
        """Follows what can change around the node. Called a few times a second, never from a service."""
        self._simulated = self._clock.ros_time_is_active
        self._outputs.find_listeners()
        if not self.subscriptions.complete:
            self.subscriptions.match()
        # Simulated time may stand still, and the steps with it; and it cannot date a message afterwards.
        polled = not self._simulated and self.subscriptions.knows_age and self._period <= _POLLED_PERIOD
        self.subscriptions.gate.open = not polled
        self._errands.enclose(self._node)
        self._errands.open |= self._simulated

    def close(self) -> None:
        self._errands.open = True
        self.subscriptions.close()
        self._node.destroy_timer(self._step_timer)
        self._node.destroy_timer(self._learning_timer)

    def later(self, work: Work[None]) -> None:
        """Queues work that can wait for a pause between steps."""
        self._chores.append(work)
        self._wake()

    @property
    def idle(self) -> bool:
        return not self._chores

    def announce(self) -> None:
        self._announced = self._estimator.belief
        self._outputs.publish_parameters(self._clock.now().nanoseconds)

    def reset_clocks(self) -> None:
        self._router.reset()

    def entries(self) -> list[Entry]:
        meter, self._meter = self._meter, Meter(perf_counter(), self._now())
        entries = self._health.entries(
            meter, perf_counter() - meter.started, self._meter.clock, self._live, self._simulated
        )
        entries[0].add(ERROR, self.subscriptions.errors)
        return entries

    def _now(self) -> float:
        return float(self._clock.now().nanoseconds * 1e-9)

    def _receive(self, topic: str, message: Any, age: float) -> None:
        self._meter.messages[topic] += 1
        samples = self._router.read(topic, message, self._now() if self._simulated else time() - age)
        if self._router.counts.get("time_jumps", 0) != self._time_jumps:
            self._time_jumps = self._router.counts["time_jumps"]
            self._estimator.restart_time()
        for signal, t, value in samples:
            self._estimator.push(signal, t, value)

    def _step(self) -> None:
        began, meter = perf_counter(), self._meter
        self.subscriptions.drain()
        nanoseconds = self._clock.now().nanoseconds if self._simulated else time_ns()
        vector = self._estimator.step(nanoseconds * 1e-9)
        self._live = vector[self._active] > 0
        if self._live:
            self._outputs.publish_state(nanoseconds, vector)
        if not self._simulated:
            self._errands.pass_time(self._period)
        if self._resting and self._estimator.busy:
            self._wake()
        spent = perf_counter() - began
        meter.steps, meter.step_seconds = meter.steps + 1, meter.step_seconds + spent
        meter.longest_step = max(meter.longest_step, spent)
        meter.longest_interval, self._last_step = max(meter.longest_interval, began - self._last_step), began

    def _wake(self) -> None:
        if self._resting:
            self._resting = False
            self._learning_timer.reset()

    def _learn(self) -> None:
        began = perf_counter()
        free = _LONGEST_TURN if self._simulated else self._step_timer.time_until_next_call() * 1e-9
        deadline = began + min(free / 3, _LONGEST_TURN / 2)
        while self._slice() and perf_counter() < deadline:
            pass
        self._meter.learning_seconds += perf_counter() - began

    def _slice(self) -> bool:
        """Does one short piece of work. Returns False, and stops the timer, when there is none."""
        if self._estimator.belief is not self._announced:
            self.announce()
        elif self._chores:
            if next(self._chores[0], True):
                self._chores.popleft()
        elif self._estimator.busy:
            self._estimator.learn(1)
        else:
            self._resting = True
            self._learning_timer.cancel()
        return not self._resting

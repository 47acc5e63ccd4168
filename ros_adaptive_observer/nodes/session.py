"""The estimator node while it is active: its subscriptions, its step timer and its learning timer."""

from collections import deque
from time import perf_counter, time, time_ns
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration

from ..estimation.engine import Engine
from ..estimation.work import Work
from ..signals.router import Router, Sample
from ..signals.simulated import SimulatedClock
from .gate import Gate
from .health import ERROR, WARN, Entry, Health, Meter
from .outputs import Outputs
from .runtime import steady_timer
from .subscriptions import Subscriptions

_LONGEST_TURN = 0.002  # seconds
_POLL_PERIOD = 0.002
"""Where neither the middleware nor the sender dates messages, they are looked for this often."""


class Session:
    """Whatever is not the step runs on the second timer in short slices, in the time before the next step.

    That timer runs only while there is work, since waking up is most of what a callback costs.
    """

    def __init__(
        self, node: Any, estimator: Engine, outputs: Outputs, datums: dict[str, list[float]]
    ) -> None:
        self._node, self._estimator, self._outputs = node, estimator, outputs
        self._clock, model = node.get_clock(), estimator.model
        self._router = Router(model)
        self._router.keep_datums(datums)
        self._time_jumps = 0
        self._active = estimator.layout.index("active")
        self._meter = Meter(perf_counter(), self._now())
        self._last_step = self._last_turn = perf_counter()
        self._live = False
        self._latched: list[Sample] = []
        self._chores: deque[Work[None]] = deque()
        self._announced = estimator.learned
        self._errands, self._period = Gate(), 1 / model.sample_rate
        self._simulated, self._between_ticks = self._clock.ros_time_is_active, SimulatedClock()
        self.subscriptions = Subscriptions(node, model, self._router, model.signals, self._receive)
        self._health = Health(estimator, self._router, self.subscriptions.resolved)
        self._step_timer = self._new_step_timer()
        self._learning_timer = steady_timer(node, min(self._period, _LONGEST_TURN), self._learn)
        self._poll_timer: Any = None
        self._resting = False
        either_way = {"min_forward": Duration(nanoseconds=1), "min_backward": Duration(nanoseconds=-1)}
        threshold = JumpThreshold(on_clock_change=False, **either_way)
        self._ticks = self._clock.create_jump_callback(threshold, post_callback=self._clock_ticked)
        self.announce()

    def tick(self) -> None:
        """Follows what can change around the node. Called a few times a second, never from a service."""
        if self._simulated != self._clock.ros_time_is_active:
            self._simulated = self._clock.ros_time_is_active
            self._node.destroy_timer(self._step_timer)
            self._step_timer = self._new_step_timer()
            self._router.reset()
        self._outputs.find_listeners()
        if self.subscriptions.outdated:
            self.subscriptions.match()
        self._drain()
        self._outputs.take_requests()
        self._suspend_on_faults()
        if self.subscriptions.undated and self._period > _POLL_PERIOD and self._poll_timer is None:
            self._poll_timer = steady_timer(self._node, _POLL_PERIOD, self._drain)
        self._errands.enclose(self._node)
        self._errands.open |= self._simulated  # simulated time may stand still, and the steps with it

    def close(self) -> None:
        self._errands.open = True
        self._ticks.unregister()
        self.subscriptions.close()
        for timer in filter(None, (self._step_timer, self._learning_timer, self._poll_timer)):
            self._node.destroy_timer(timer)

    def later(self, work: Work[None]) -> None:
        """Queues work that can wait for a pause between steps."""
        self._chores.append(work)
        self._wake()

    @property
    def idle(self) -> bool:
        return not self._chores

    def announce(self) -> None:
        self._announced = self._estimator.learned
        self._outputs.publish_parameters(self._clock.now().nanoseconds)

    def datums(self) -> dict[str, list[float]]:
        return self._router.datums()

    def reset_clocks(self) -> None:
        self._router.reset()

    def entries(self) -> list[Entry]:
        meter, self._meter = self._meter, Meter(perf_counter(), self._now())
        entries = self._health.entries(
            meter, perf_counter() - meter.started, self._meter.clock, self._live, self._simulated
        )
        entries[0].add(ERROR, self.subscriptions.errors)
        entries[0].add(WARN, self.subscriptions.rivalries())
        if (problems := self._outputs.odometry_problems()) is not None:
            entries.insert(
                1, Entry("odometry", "Publishing." if self._live else "There is no state to publish.")
            )
            entries[1].add(WARN, problems)
        return entries

    def _suspend_on_faults(self) -> None:
        """Another plant's samples, or a wrong time, would give parameters that look sound and are wrong."""
        self._estimator.suspend(bool(self.subscriptions.rivalries()) or self._router.rates_differ)
        if self._estimator.learned is not self._announced:
            self._wake()

    def _now(self) -> float:
        return float(self._clock.now().nanoseconds * 1e-9)

    def _new_step_timer(self) -> Any:
        # A timer on the wall clock would stand still for as long as that clock had been set back.
        if self._simulated:
            return self._node.create_timer(self._period, self._step)
        return steady_timer(self._node, self._period, self._step)

    def _clock_ticked(self, jump: Any) -> None:
        if self._between_ticks.tick(time(), self._now()):
            self._router.reset()

    def _drain(self) -> None:
        if not self._simulated or self._now():  # before the first tick, nothing can be dated
            self.subscriptions.drain()

    def _receive(self, topic: str, message: Any, arrival: float, is_latched: bool) -> list[int]:
        self._meter.messages[topic] += 1
        if self._simulated:
            arrival = self._between_ticks.at(arrival, self._now())
        samples = self._router.read(topic, message, arrival, is_latched)
        if is_latched:  # it may come before the inputs, and would then be lost
            self._latched += samples
            return [sample[0] for sample in samples]
        if self._router.counts.get("time_jumps", 0) != self._time_jumps:
            self._time_jumps = self._router.counts["time_jumps"]
            self._estimator.restart_time()
        for signal, t, value, variance in samples:
            self._estimator.push(signal, t, value, variance)
        return [sample[0] for sample in samples]

    def _step(self) -> None:
        began, meter = perf_counter(), self._meter
        self._drain()
        nanoseconds = self._clock.now().nanoseconds if self._simulated else time_ns()
        vector = self._estimator.step(nanoseconds * 1e-9)
        self._live = vector[self._active] > 0
        if self._live:
            self._outputs.publish_state(nanoseconds, vector)
            while self._latched:
                signal, _, value, variance = self._latched.pop()
                self._estimator.push(signal, nanoseconds * 1e-9, value, variance)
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
            self._resting, self._last_turn = False, perf_counter()
            self._learning_timer.reset()

    def _learn(self) -> None:
        began = perf_counter()
        free = _LONGEST_TURN if self._simulated else self._step_timer.time_until_next_call() * 1e-9
        # On a starved core no time is free and turns are few, yet learning must go on.
        overdue = began - self._last_turn - _LONGEST_TURN
        deadline = began + max(min(free / 3, _LONGEST_TURN / 2), min(overdue / 2, 2 * _LONGEST_TURN))
        while self._slice() and perf_counter() < deadline:
            pass
        self._last_turn = perf_counter()
        self._meter.learning_seconds += self._last_turn - began

    def _slice(self) -> bool:
        """Does one short piece of work. Returns False, and stops the timer, when there is none."""
        if self._estimator.learned is not self._announced:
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

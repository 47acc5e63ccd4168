"""The estimator node while it is active: it takes messages, steps, and works in the pauses between steps."""

import math
from collections import deque
from time import monotonic, monotonic_ns, time, time_ns
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration

from ..estimation.engine import Engine
from ..estimation.work import Work, complete
from ..signals.router import Router, Sample
from ..signals.simulated import SimulatedClock
from .health import Health
from .outputs import Outputs
from .overload import Overload
from .recurring import Recurring, nanoseconds
from .status import ERROR, WARN, Entry
from .subscriptions import Subscriptions
from .timing import Meter, Timing

MAX_TAKING_SECONDS = 0.25
"""After taking messages for this long, the node attends to its other duties."""
POLL_PERIOD_SECONDS = 0.002
"""Where neither the middleware nor the sender dates messages, they are looked for this often."""
WORK_PERIOD_SECONDS = 0.002
"""While there is work besides the steps, it gets a turn this often."""
MAX_WORK_SECONDS = 0.001
"""A turn of work begins no further slice after this long."""
WORK_SHARE_OF_PAUSE = 1 / 3
"""Nor does it after this share of the time until the next step, since a slice may be a long one."""
WORK_SHARE_OF_DELAY = 1 / 2
"""On a busy core there is no pause, and turns are few. One that is late may take this share of its delay."""
MAX_LATE_WORK_SECONDS = 0.004


class Session:
    """Call `turn` whenever it asks to be called, and `tick` a few times a second."""

    def __init__(
        self, node: Any, estimator: Engine, outputs: Outputs, datums: dict[str, list[float]]
    ) -> None:
        model = estimator.model
        self._estimator = estimator
        self._outputs = outputs
        self._clock = node.get_clock()
        self._router = Router(model)
        self._router.keep_datums(datums)
        self._time_jumps = 0
        self._active = estimator.layout.index("active")
        self._live = False
        self._latched: list[Sample] = []
        self._chores: deque[Work[None]] = deque()
        self._announced = estimator.learned
        self._simulated = self._clock.ros_time_is_active
        self._between_ticks = SimulatedClock()
        self._steps = self._new_steps()
        self._must_poll = False
        self._last_work = math.inf
        """When the last turn of work ended, if it left any."""
        self._overload = Overload()
        self._meter = Meter(self._now())
        self._timing = Timing(model.sample_rate, estimator.path)
        self.subscriptions = Subscriptions(node, model, self._router, model.signals, self._receive)
        self._health = Health(estimator, self._router, self.subscriptions.resolved)
        either_way = {"min_forward": Duration(nanoseconds=1), "min_backward": Duration(nanoseconds=-1)}
        threshold = JumpThreshold(on_clock_change=False, **either_way)
        self._ticks = self._clock.create_jump_callback(threshold, post_callback=self._clock_ticked)
        self.announce()

    def turn(self) -> float:
        """Does what is due. Returns when to call it again, on the clock of `time.monotonic_ns`."""
        began = monotonic_ns()
        if self._steps.is_due(self._clock.now().nanoseconds if self._simulated else began):
            self._step()
        elif self._must_poll:
            self._take_messages()
        next_turn = math.inf if self._simulated else self._steps.next
        if self._has_work:
            self._work(1e-9 * next_turn)
            next_turn = min(next_turn, began + nanoseconds(WORK_PERIOD_SECONDS))
        if self._must_poll:
            next_turn = min(next_turn, began + nanoseconds(POLL_PERIOD_SECONDS))
        return next_turn

    def tick(self) -> None:
        """Follows what can change around the node."""
        if self._simulated != self._clock.ros_time_is_active:
            self._simulated = self._clock.ros_time_is_active
            self._steps = self._new_steps()
            self._router.reset()
        self._outputs.find_listeners()
        if self.subscriptions.outdated:
            self.subscriptions.match()
        self._take_messages()
        self._outputs.take_requests()
        # Another plant's samples, or a wrong time, would give parameters that look sound and are wrong.
        self._estimator.suspend(bool(self.subscriptions.rivalries()) or self._router.rates_differ)
        self._must_poll = self.subscriptions.undated

    def close(self) -> None:
        self._ticks.unregister()
        self.subscriptions.close()

    def later(self, work: Work[None]) -> None:
        """Queues work that can wait for a pause between steps."""
        self._chores.append(work)

    @property
    def has_chores(self) -> bool:
        return bool(self._chores)

    def finish_chores(self) -> None:
        """Does at once all the work that `later` has queued."""
        while self._chores:
            complete(self._chores.popleft())

    def announce(self) -> None:
        self._announced = self._estimator.learned
        self._outputs.publish_parameters(self._clock.now().nanoseconds)

    def datums(self) -> dict[str, list[float]]:
        return self._router.datums()

    def reset_clocks(self) -> None:
        self._router.reset()

    def entries(self) -> list[Entry]:
        meter = self._meter
        self._meter = meter.end(self._now())
        timing = self._timing.entry(meter, self._simulated)
        signals, *others = self._health.entries(meter, self._live, self._timing.has_skipped_lately)
        signals.add(ERROR, self.subscriptions.errors)
        signals.add(WARN, self.subscriptions.rivalries())
        entries = [signals]
        if (problems := self._outputs.odometry_problems()) is not None:
            odometry = Entry("odometry", "Publishing." if self._live else "There is no state to publish.")
            odometry.add(WARN, problems)
            entries.append(odometry)
        return [*entries, timing, *others]

    def _now(self) -> float:
        return float(self._clock.now().nanoseconds * 1e-9)

    def _new_steps(self) -> Recurring:
        # Steps that went by the wall clock would be upset whenever that is set.
        now = self._clock.now().nanoseconds if self._simulated else monotonic_ns()
        return Recurring(1 / self._estimator.model.sample_rate, now)

    def _clock_ticked(self, jump: Any) -> None:
        if self._between_ticks.tick(time(), self._now()):
            self._router.reset()

    def _take_messages(self) -> bool:
        """Returns False where some still wait."""
        if self._simulated and not self._now():  # before the first tick, nothing can be dated
            return True
        is_done = self.subscriptions.drain(monotonic() + MAX_TAKING_SECONDS)
        if is_done:
            self._overload.caught_up(monotonic())
        else:
            self._overload.fell_behind(monotonic())
        self._estimator.skips_samples = self._overload.must_skip
        if self._overload.must_skip and not is_done:
            self._meter.skipped_messages += self.subscriptions.skip_to_the_newest()
            return True
        return is_done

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
        began = monotonic()
        # The time is read first, so that all that came before it is in, however long the taking lasts.
        stamp = self._clock.now().nanoseconds if self._simulated else time_ns()
        if not self._take_messages():
            return
        vector = self._estimator.step(stamp * 1e-9)
        self._live = vector[self._active] > 0
        if self._live:
            self._outputs.publish_state(stamp, vector)
            while self._latched:
                signal, _, value, variance = self._latched.pop()
                self._estimator.push(signal, stamp * 1e-9, value, variance)
        self._meter.count_a_step(began, monotonic())

    @property
    def _has_work(self) -> bool:
        if self._chores or self._estimator.learned is not self._announced:
            return True
        return self._estimator.busy and not self._overload.must_skip

    def _work(self, next_step: float) -> None:
        """Does at least one slice of work. `next_step` is in steady seconds."""
        began = monotonic()
        delay = began - self._last_work - WORK_PERIOD_SECONDS
        seconds_on_time = min(WORK_SHARE_OF_PAUSE * (next_step - began), MAX_WORK_SECONDS)
        seconds_if_late = min(WORK_SHARE_OF_DELAY * delay, MAX_LATE_WORK_SECONDS)
        deadline = began + max(seconds_on_time, seconds_if_late)
        self._slice()
        while self._has_work and monotonic() < deadline:
            self._slice()
        ended = monotonic()
        self._last_work = ended if self._has_work else math.inf
        self._meter.learning_seconds += ended - began

    def _slice(self) -> None:
        if self._estimator.learned is not self._announced:
            self.announce()
        elif self._chores:
            if next(self._chores[0], True):
                self._chores.popleft()
        else:
            self._estimator.learn(1)

"""The engine of a plant that is given by its equations.

    samples ─▶ timeline ─▶ tracker ─▶ blocks ─▶ learner ─▶ θ̂, which the tracker uses
                  └─▶ lookahead ─▶ the estimate at the present

Rows are consumed once they are a horizon behind the present, in batches. Events fall due by data time, so
the same samples give the same answer whether they come live or from a recording.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..certificate.gains import Design
from ..problems import Problem
from . import advice
from .data.blocks import Block
from .data.noise import NoiseMeter
from .data.timeline import LATEST_STAMP, Timeline
from .engine import Engine
from .inference.statuses import learning_instead_of
from .learning.interface import Archive, Learner
from .learning.replay.learner import ReplayLearner
from .learning.replay.noise_only import NoiseLearner
from .results import CONVERGED, UNEXCITED, ParameterEstimate, Trace
from .schedule import Schedule
from .state.alarm import Alarm
from .state.prediction import Lookahead
from .state.step import COUNTERS
from .state.tracker import Tracker
from .work import Work

_MAX_BATCH_ROWS = 4000
"""More would not stay in the cache."""
_BATCH_SECONDS = 0.1
"""Of rows that are consumed at once, so that Python's overhead is shared and a step stays short."""


class PlantEngine(Engine):
    _next_batch: float

    def __init__(self, design: Design, horizon: float, archive: Archive | None) -> None:
        super().__init__(design, horizon, archive)
        self._early: Counter[str] = Counter()
        self._timeline = Timeline(self.model, self._counts)
        self._tracker = Tracker(design)
        self._lookahead = Lookahead(self._timeline, self._tracker)
        self._noise = NoiseMeter(self.model)
        self._schedule = Schedule(self.model, self._counts)
        self.layout = self._tracker.layout
        self._backdating = max(0.0, *(-signal.time_shift for signal in self.model.signals.values()))
        """The most seconds by which a declared delay puts a sample before its stamp."""
        self.reset_learning()
        self.reset_state()

    # Live use.

    def push(self, signal: int, t: float, value: float) -> None:
        if not self._timeline.push(signal, t, value):
            self.restart_time()
            self._timeline.push(signal, t, value)

    def step(self, t: float) -> np.ndarray:
        self._step_to(t)
        if t >= self._next_batch + _BATCH_SECONDS:  # `learn` does this first, where it is being called
            self._catch_up()
        return self._lookahead.at(t)

    @property
    def busy(self) -> bool:
        return self._schedule.due or self._work is not None or self._now >= self._next_batch

    # Recordings.

    def process(self, t: np.ndarray, values: np.ndarray) -> Iterator[Trace]:
        (t, values), timeline = self._chunk(t, values), self._timeline
        if timeline.jumps_back(t, self.horizon):
            yield from self._traces(max(timeline.latest))
            self.restart_time(keep_inputs=False)
        timeline.extend(t, values)
        if timeline.size:
            yield from self._traces(timeline.complete_until(max(timeline.latest), self.horizon))

    def finish(self) -> Iterator[Trace]:
        yield from self._traces(max(self._timeline.latest))
        self._work = self._event(True)
        self.learn()

    # Control and reports.

    def reset_state(self, keep_inputs: bool = False) -> None:
        present = self._lookahead.at(self._now) if self._now > -math.inf else self._tracker.carry
        self._timeline.clear()
        self._tracker.restart(present if keep_inputs else None)
        self._now, self._next_batch = -math.inf, -LATEST_STAMP
        self._schedule.restart()

    def state_covariance(self, vector: np.ndarray) -> np.ndarray:
        return self._tracker.covariance(vector)

    @property
    def path(self) -> str:
        return self._tracker.scan.path

    @property
    def gap(self) -> float:
        return self._timeline.gap

    @property
    def output_noise(self) -> np.ndarray:
        return self._noise.sigma

    @property
    def counts(self) -> Counter[str]:
        tracked = map(int, self._tracker.carry[self.layout["counters"]])
        return self._counts + Counter(dict(zip(COUNTERS, tracked, strict=True)))

    def silent_outputs(self) -> list[str]:
        latest = self._timeline.latest
        return [name for name, k in self._outputs.items() if -math.inf < latest[k] < self._now - self.gap]

    def problems(self) -> list[Problem]:
        problems = [
            *advice.count_problems(self.counts - self._early, self._tracker.strays()),
            *advice.fit_problems(self.model, self.learned),
            *advice.model_problems(self.model),
        ]
        if self._rewired and set(self.learned.status) != {CONVERGED}:
            problems.append(advice.rewired(self._rewired))
        if self._schedule.behind:
            problems.append(advice.learning_behind(self._schedule.behind))
        if self._tracker.scan.trouble:
            problems.append(advice.no_compiler(self._tracker.scan.trouble))
        return problems

    # Inside.

    def _slice(self) -> None:
        if self._now >= self._next_batch:
            self._catch_up()
        else:
            super()._slice()

    def _new_learner(self) -> Learner[Block]:
        if self.model.learning.method == "integral":
            from .learning.integral.learner import IntegralLearner

            return IntegralLearner(self.design, self._noise, self._counts, self._archive)
        kind = ReplayLearner if self.model.parameters else NoiseLearner
        return kind(self.model, self._noise, self._counts, self._archive)

    def _install(self, learner: Learner[Block]) -> None:
        self._learner = learner
        self._work, self._rewired, self._alarm = None, (), Alarm()
        self._schedule.clear()
        self._adopt(learner.learned)

    def _drop_unlearned(self) -> None:
        self._schedule.clear()

    def _adopt(self, learned: ParameterEstimate) -> None:
        if self.model.parameters and (learned.young or not learned.windows):  # a wrong θ̂ is to be expected
            self._early = Counter(filter_restarts=self.counts["filter_restarts"])
        super()._adopt(learned)
        self._alarm.judge(self.learned, self._counts["disturbances"])
        self._tracker.configure(learned, self._noise.sigma)
        self._timeline.changed = 0

    def _event(self, final: bool) -> Work[None]:
        blocks = self._schedule.take()
        yield from self._noise.update(blocks)
        yield from self._learner.event(blocks, final)
        self._schedule.quiet = self._learner.quiet_events()
        self._adopt(self._learner.learned)

    def _next_event(self) -> float:
        return self._schedule.next_event(self._timeline.stamps[0])

    def _catch_up(self) -> None:
        timeline = self._timeline
        until = timeline.complete_until(self._now - self._backdating, self.horizon)
        self._next_batch = self._now + _BATCH_SECONDS
        if self._schedule.started or timeline.count_until(until):
            # Stopping at an event lets the rows after it have its result, as they do in a recording.
            event = self._next_event()
            keeping_up = (
                not (self._schedule.due or self._work) and until - event < 2 * _BATCH_SECONDS + timeline.step
            )
            until = min(until, event) if keeping_up else until
            while self._consume(until) and timeline.consumed < until:
                pass

    def _traces(self, until: float) -> Iterator[Trace]:
        timeline = self._timeline
        while timeline.count_until(until):
            if timeline.stamps[0] > self._next_event() + timeline.gap:
                self._consume(timeline.stamps[0] - timeline.step)
                self.learn()
            learned = self.learned
            if taken := self._consume(min(until, self._next_event())):
                rows, carries, sampled, first = taken
                for part, known in ((slice(first), learned), (slice(first, None), self.learned)):
                    if trace := self._tracker.trace(rows[part], carries[part], sampled[part], known):
                        yield trace
            self.learn()

    def _consume(self, until: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, int] | None:
        """Steps the tracker towards `until`.

        Returns the rows, their carries, which rows were sampled, and the first from which θ̂ is in doubt.
        """
        timeline, event = self._timeline, self._next_event()
        if timeline.count_until(until) > _MAX_BATCH_ROWS:
            until = timeline.stamps[_MAX_BATCH_ROWS - 1]
        rows, sampled, blind = timeline.take(until)
        taken = None
        if len(rows):
            carries = self._tracker.consume(rows, timeline.gap)
            self.samples += int(sampled.sum())
            usable = (carries[1:, self.layout.index("usable")] > 0) & ~blind
            self._counts["dropouts"] += int((blind[:-1] & ~blind[1:]).sum())
            if self._schedule.has_room(len(rows), self._takes_samples):
                blocks = self._tracker.blocks(rows, carries, usable, self._schedule.unbroken)
                self._schedule.queue(blocks, bool(usable[-1]))
            alarm = self._alarm.first(carries[1:, self.layout.index("strain")], self.learned)
            if self._takes_samples and alarm < len(rows):
                self._learner.doubt()
                self.learned = self._learner.learned if self._work is None else self.learned
            if self._schedule.behind and UNEXCITED in self.learned.status:  # the learner has not looked yet
                self.learned = replace(
                    self.learned, status=learning_instead_of(UNEXCITED, self.learned.status)
                )
            taken = rows, carries[1:], sampled, alarm
        if until >= event:
            self._schedule.fall_due(until, self._takes_samples)
            timeline.measure_periods()
            self._tracker.set_gap(timeline.gap)
        return taken

"""The engine of a plant that is given by its equations.

    samples ─▶ screen ─▶ timeline ─▶ tracker ─▶ blocks ─▶ learner ─▶ θ̂, which the tracker uses
                            ├─▶ lookahead ─▶ the estimate at the present
                            └─▶ inspector ─▶ faults, which the screen leaves out

Rows are consumed once they are a horizon behind the present, in batches. Events fall due by data time, so
the same samples give the same answer whether they come live or from a recording.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..certificate.gains import Design
from ..model.odometry import is_smooth
from ..problems import Problem
from . import advice
from .count_advice import count_problems
from .data.blocks import Block
from .data.noise import NoiseMeter
from .data.timeline import LATEST_STAMP, Taken, Timeline, shortest_gap
from .engine import Engine
from .inference.statuses import learning_instead_of
from .learning.interface import Archive, Learner, Snapshot
from .learning.replay.learner import ReplayLearner
from .results import SETTLED, UNEXCITED, ParameterEstimate, Trace
from .schedule import Schedule
from .screening.faults import Fault
from .screening.job import Inspections
from .state.alarm import Alarm
from .state.hindsight import Hindsight
from .state.prediction import Lookahead
from .state.step import COUNTERS
from .state.stopped_inputs import measured_inputs
from .state.tracker import Tracker
from .work import Work

_MAX_BATCH_ROWS = 4000
"""More would not stay in the cache."""
_BATCH_SECONDS = 0.1
"""Of rows that are consumed at once, so that Python's overhead is shared and a step stays short."""
USUAL_WAIT_SECONDS = 0.5
"""Drivers do not begin at once, so outputs that have waited no longer for the inputs are not reported."""


class _Stepped(NamedTuple):
    """Rows that the tracker has stepped through."""

    rows: np.ndarray
    carries: np.ndarray
    """The tracker's carry after each row."""
    sampled: np.ndarray
    """Per row, whether it has a sample, or only splits a long step."""
    first_in_doubt: int
    """The first row that contradicts θ̂; else the number of rows."""


class PlantEngine(Engine):
    _next_batch: float

    def __init__(
        self, design: Design, horizon: float, archive: Archive | None, faults: Sequence[Fault] | None
    ) -> None:
        super().__init__(design, horizon, archive, faults)
        self._early: Counter[str] = Counter()
        """The restarts of the filter from before θ̂ could be right, which are not reported."""
        self._timeline = Timeline(self.model, self._counts)
        self.screen.prepare(self._timeline)
        self.tracker = Tracker(design)
        self._inspections = (
            Inspections[Snapshot](self.model, self.tracker.operations) if faults is None else None
        )
        self._blamed_on_faults: Counter[str] = Counter()
        """What had been counted when the last fault was found, which is not reported beside it."""
        self._hindsight = Hindsight(self.tracker, may_jump=not is_smooth(self.model))
        self._lookahead = Lookahead(self._timeline, self.tracker)
        self._noise = NoiseMeter(self.model)
        self._schedule = Schedule(self.model, self._counts)
        self.layout = self.tracker.layout
        self._backdating = max(0.0, *(-signal.time_shift for signal in self.model.signals.values()))
        """The most seconds by which a declared delay puts a sample before its stamp."""
        self._install(self._new_learner())
        self.reset_state()

    # Live use.

    def push(self, signal: int, t: float, value: float, variance: float = 0.0) -> None:
        passed = self.screen.passed(signal, t, value)
        if passed is not None and not self._timeline.push(signal, t, passed, variance):
            self.restart_time()
            self._timeline.push(signal, t, passed, variance)

    def step(self, t: float) -> np.ndarray:
        self._step_to(t)
        if t >= self._next_batch + _BATCH_SECONDS:  # `learn` does this first, where it is being called
            self._catch_up()
        return self._lookahead.at(t)

    def recent(self, t: float) -> np.ndarray | None:
        """As `step`, for a time shortly before the last step's. None where that is no longer at hand."""
        return self._lookahead.at(t) if self._timeline.consumed < t <= self._now else None

    def place(self, states: Mapping[int, tuple[float, float]]) -> bool:
        """Gives some states, by index, a value and a variance as of the last step.

        Returns False, and changes nothing, where there is no state yet.
        """
        if self._now == -math.inf or not self._lookahead.at(self._now)[self.layout.index("active")]:
            return False
        while self._consume(self._now) and self._timeline.consumed < self._now:
            pass
        for index, (value, variance) in states.items():
            self.tracker.place(index, value, variance)
        self._timeline.changed = 0
        self._hindsight.end()
        self._schedule.start_a_new_run()
        return True

    @property
    def busy(self) -> bool:
        return self._schedule.due or self._work is not None or self._now >= self._next_batch

    # Recordings.

    def process(self, t: np.ndarray, values: np.ndarray) -> Iterator[Trace]:
        t, values = self._chunk(t, values)
        timeline = self._timeline
        if timeline.jumps_back(t, self.horizon):
            yield from self._traces(max(timeline.latest))
            self.restart_time(keep_inputs=False)
        timeline.extend(t, self.screen.chunk(t, values))
        if timeline.size:
            yield from self._traces(timeline.complete_until(max(timeline.latest), self.horizon))

    def finish(self) -> Iterator[Trace]:
        yield from self._traces(max(self._timeline.latest))
        self._work = self._event(True)
        self.learn()

    # Control and reports.

    def reset_state(self, keep_inputs: bool = False) -> None:
        present = self._lookahead.at(self._now) if self._now > -math.inf else self.tracker.carry
        self._timeline.clear()
        self.screen.restart_time()
        if self._inspections:
            self._inspections.forget_the_rows()
        self.tracker.restart(present if keep_inputs else None)
        self.tracker.set_gap(self._timeline.gap)
        self._hindsight.begin()
        self._now = -math.inf
        self._next_batch = -LATEST_STAMP
        self._schedule.restart()

    def snapshot(self) -> Snapshot:
        return super().snapshot()._replace(strain_limit=self._alarm.limit)

    def restore(self, snapshot: Snapshot, rewired: Sequence[str] = ()) -> None:
        super().restore(snapshot, rewired)
        if snapshot.strain_limit is not None and not rewired:
            self._alarm.limit = snapshot.strain_limit

    def state_covariance(self, vector: np.ndarray) -> np.ndarray:
        states = len(self.model.states)
        return self.joint_covariance(vector)[:states, :states]

    def joint_covariance(self, vector: np.ndarray) -> np.ndarray:
        """That of the state and then of θ̂'s random error, for a vector from `step`."""
        return self.tracker.covariance(vector)

    @property
    def path(self) -> str:
        return self.tracker.scan.path

    @property
    def gap(self) -> float:
        return self._timeline.gap

    @property
    def output_noise(self) -> np.ndarray:
        return self._noise.sigma

    @property
    def counts(self) -> Counter[str]:
        tracked = map(int, self.tracker.carry[self.layout["counters"]])
        return self._counts + self.screen.counts + Counter(dict(zip(COUNTERS, tracked, strict=True)))

    def silent_signals(self) -> list[str]:
        model = self.model
        of_the_inputs = np.where(measured_inputs(model), shortest_gap(model), math.inf)
        waits = [*of_the_inputs, *[self.gap] * len(model.outputs)]
        rows = zip(model.signals, self._timeline.latest, waits, strict=True)
        return [name for name, latest, wait in rows if -math.inf < latest < self._now - wait]

    def problems(self) -> list[Problem]:
        counts = self.counts - (self._early | self._blamed_on_faults)
        if counts["before_inputs"] <= USUAL_WAIT_SECONDS * self.model.sample_rate and self._has_started:
            del counts["before_inputs"]
        problems = advice.with_signal_problems(
            self.model,
            self.screen,
            [*count_problems(counts, self.tracker.strays()), *advice.fit_problems(self.model, self.learned)],
        )
        problems += advice.model_problems(self.model)
        if self._rewired and not SETTLED.issuperset(self.learned.status):
            problems.append(advice.rewired(self._rewired))
        if self._schedule.behind:
            problems.append(advice.learning_behind(self._schedule.behind))
        if self.tracker.scan.trouble:
            problems.append(advice.no_compiler(self.tracker.scan.trouble))
        return problems

    # Inside.

    @property
    def _has_started(self) -> bool:
        return not math.isnan(self.tracker.carry[self.layout.index("y_time")])

    def _slice(self) -> None:
        if self._now >= self._next_batch:
            self._catch_up()
        else:
            super()._slice()

    def _new_learner(self) -> Learner[Block]:
        if self.model.learning.method == "integral":
            from .learning.integral.learner import IntegralLearner

            return IntegralLearner(self.design, self._noise, self._counts, self._archive)
        return ReplayLearner(self.model, self._noise, self._counts, self._archive)

    def _install(self, learner: Learner[Block]) -> None:
        self._learner = learner
        self._work = None
        self._rewired = ()
        self._alarm = Alarm()
        self._schedule.clear()
        self._adopt(learner.learned)
        if self._inspections:
            self._inspections.forget_the_rows()
            self._inspections.start_from(learner.snapshot())

    def _drop_unlearned(self) -> None:
        self._schedule.clear()

    def _adopt(self, learned: ParameterEstimate) -> None:
        if self.model.parameters and (learned.young or not learned.windows):  # a wrong θ̂ is to be expected
            self._early = Counter(filter_restarts=self.counts["filter_restarts"])
        super()._adopt(learned)
        self._alarm.judge(self.learned, self._counts["disturbances"])
        self.tracker.configure(learned, self._noise.sigma)
        self._timeline.changed = 0

    def _event(self, final: bool) -> Work[None]:
        blocks = self._schedule.take()
        self._noise.update(blocks)
        yield from self._learner.event(blocks, final)
        if self._inspections:
            yield from self._inspect(self._inspections, final)
        is_inspecting = self._inspections is not None and self._inspections.busy
        self._schedule.quiet = 0 if is_inspecting else self._learner.quiet_events()
        before = self.learned
        self._adopt(self._learner.learned)
        if self.learned.changes[-1:] != before.changes[-1:]:  # the earlier rows are those of another plant
            self._hindsight.end()
        elif self.learned.tuning is not before.tuning and not final:
            yield from self._hindsight.track_again()
            self._timeline.changed = 0

    def _inspect(self, inspections: Inspections[Snapshot], final: bool) -> Work[None]:
        """Works on the inspection. Once it gives a new rule, what was learned without that is taken back."""
        findings = yield from inspections.work(self.screen.faults, self._learner.snapshot, final)
        if findings is None:
            return
        self.screen.withdraw(findings.refuted)
        if not findings.faults:
            return
        inspections.inspector.apply(findings.faults)
        self.screen.adopt(findings.faults, self._timeline)
        self.tracker.set_gap(self._timeline.gap)
        if all(fault.rule is None for fault in findings.faults):
            return
        self._blamed_on_faults = Counter({kind: self.counts[kind] for kind in advice.SYMPTOMS_OF_FAULTS})
        self._noise = NoiseMeter(self.model)
        self._learner = self._new_learner()
        self._learner.restore(inspections.learned_before(findings.first_row))
        self._schedule.clear()
        self._hindsight.end()

    def _next_event(self) -> float:
        return self._schedule.next_event(self._timeline.stamps[0])

    def _catch_up(self) -> None:
        """Live: consumes the rows that have fallen behind the horizon."""
        timeline = self._timeline
        until = timeline.complete_until(self._now - self._backdating, self.horizon)
        self._next_batch = self._now + _BATCH_SECONDS
        if not (self._schedule.started or timeline.count_until(until)):
            return
        # Stopping at an event lets the rows after it have its result, as they do in a recording.
        event = self._next_event()
        learner_is_idle = not (self._schedule.due or self._work)
        if learner_is_idle and until - event < 2 * _BATCH_SECONDS + timeline.step:
            until = min(until, event)
        while self._consume(until) and timeline.consumed < until:
            pass

    def _traces(self, until: float) -> Iterator[Trace]:
        """On a recording: consumes the rows up to `until`, and runs each event on the way."""
        timeline = self._timeline
        while timeline.count_until(until):
            if timeline.stamps[0] > self._next_event() + timeline.gap:  # the event falls within a gap
                self._consume(timeline.stamps[0] - timeline.step)
                self.learn()
            before = self.learned
            if stepped := self._consume(min(until, self._next_event())):
                trusted = slice(stepped.first_in_doubt)
                doubted = slice(stepped.first_in_doubt, None)
                for part, learned in ((trusted, before), (doubted, self.learned)):
                    rows = stepped.rows[part]
                    if trace := self.tracker.trace(
                        rows, stepped.carries[part], stepped.sampled[part], learned
                    ):
                        yield trace
            self.learn()

    def _consume(self, until: float) -> _Stepped | None:
        """Takes one batch of the rows up to `until`, and lets an event fall due if they reach it."""
        timeline = self._timeline
        event = self._next_event()
        if timeline.count_until(until) > _MAX_BATCH_ROWS:
            until = timeline.stamps[_MAX_BATCH_ROWS - 1]
        taken = timeline.take(until)
        stepped = self._step_through(taken) if len(taken.rows) else None
        if until >= event:
            self._schedule.fall_due(until, self._takes_samples)
            timeline.measure_periods()
            self.tracker.set_gap(timeline.gap)
        return stepped

    def _step_through(self, taken: Taken) -> _Stepped:
        """Steps the tracker, queues the rows for the learner, and doubts θ̂ if they contradict it."""
        rows, given, in_dropout = taken
        sampled = np.any(given, axis=1)
        blind = self.screen.blind(taken)
        if self._inspections and self._takes_samples:
            self._inspections.inspector.add(taken, blind)
        carries = self.tracker.consume(rows, self._timeline.gap)
        self._hindsight.add(rows, self._timeline.gap)
        after_each = carries[1:]
        self.samples += int(sampled.sum())
        self._counts["dropouts"] += int((in_dropout[:-1] & ~in_dropout[1:]).sum())
        if self._schedule.has_room(len(rows), self._takes_samples):
            usable = (after_each[:, self.layout.index("usable")] > 0) & ~blind
            blocks = self.tracker.blocks(rows, carries, usable, self._schedule.unbroken)
            # In a break, an unknown input may have done anything, and a hidden angle may have been found.
            if self.screen.has_unknown_inputs or self.model.plant.hidden_angles.any():
                blocks = [block if block.follows else replace(block, restarted=True) for block in blocks]
            self._schedule.queue(blocks, bool(usable[-1]))
        first_in_doubt = self._alarm.first(after_each[:, self.layout.index("strain")], self.learned)
        if self._takes_samples and first_in_doubt < len(rows):
            self._learner.doubt()
            if self._work is None:  # an event that is under way will adopt it when it ends
                self.learned = self._with_the_faults(self._learner.learned)
        if self._schedule.behind and UNEXCITED in self.learned.status:  # the learner has not looked yet
            self.learned = replace(self.learned, status=learning_instead_of(UNEXCITED, self.learned.status))
        return _Stepped(rows, after_each, sampled, first_in_doubt)

"""The estimator: samples in, estimates out.

    samples ─▶ timeline ─▶ tracker ─▶ blocks ─▶ learner ─▶ θ̂, which the tracker uses
                  └─▶ lookahead ─▶ the estimate at the present

Rows are consumed once they are a horizon behind the present, in batches. Events fall due by data time, so
the same samples give the same answer whether they come live or from a recording.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral

import numpy as np

from ..certificate.gains import Design
from ..model.errors import InputError, quote, suggest
from .advice import BEHIND, NO_COMPILER, REWIRED, count_problems, fit_problems, model_problems
from .data.noise import NoiseMeter
from .data.timeline import LATEST_STAMP, Timeline
from .learning.interface import Archive, Arrays, Learner
from .learning.replay.learner import ReplayLearner
from .learning.replay.noise_only import NoiseLearner
from .results import CONVERGED, LEARNING, UNEXCITED, Estimate, ParameterEstimate, Trace
from .schedule import Schedule
from .standards import PLENTY
from .state.alarm import Alarm
from .state.prediction import Lookahead
from .state.step import COUNTERS
from .state.tracker import Tracker
from .work import Work

DEFAULT_HORIZON = 0.2
"""Seconds: more than the latency and jitter of a loaded network."""
_BATCH_SECONDS = 0.1
"""Of rows that are consumed at once, so that Python's overhead is shared and a step stays short."""


class Estimator:
    """Estimates the states and the parameters of `design.model`. One thread at a time may use it.

    Live: `push_input`, `push_output`, `advance` and `learn`. On a recording: `process`, `finish`, `polish`.
    `horizon` is how many seconds a sample may be out of order and still be used where it belongs.
    """

    learned: ParameterEstimate
    """The parameters in use. It is replaced, never changed, at each event."""
    _next_batch: float
    _rewired: Sequence[str]
    _work: Work[None] | None

    def __init__(
        self, design: Design, horizon: float = DEFAULT_HORIZON, *, archive: Archive | None = None
    ) -> None:
        if not isinstance(design, Design):
            raise InputError("design: Estimator takes a design, as in Estimator(design_observer(model)).")
        if not 0 <= _number(horizon, "horizon") < math.inf:
            raise InputError(f"horizon: expected a number of seconds of at least 0, found {horizon}.")
        self.design, self.model, self.horizon = design, design.model, float(horizon)
        self.learning_enabled = True
        self.samples = 0
        self._archive = archive
        self._counts: Counter[str] = Counter()
        self._early: Counter[str] = Counter()
        self._inputs = {name: k for k, name in enumerate(self.model.inputs)}
        self._outputs = {name: k for k, name in enumerate(self.model.outputs, len(self._inputs))}
        self._timeline = Timeline(self.model, self._counts)
        self._tracker = Tracker(design)
        self._lookahead = Lookahead(self._timeline, self._tracker)
        self._noise = NoiseMeter(self.model)
        self._schedule = Schedule(self.model, self._counts)
        self.layout = self._tracker.layout
        """Where each quantity lies in the vector that `step` returns."""
        self._now = -math.inf
        self.reset_learning()
        self.reset_state()

    # Live use.

    def push_input(self, t: float, values: Mapping[str, float]) -> None:
        """Inputs, by name, that act from time `t` on."""
        self._push_named(t, values, self._inputs, "input")

    def push_output(self, t: float, values: Mapping[str, float]) -> None:
        """Outputs, by name, that were measured at time `t`. NaN counts as missing."""
        self._push_named(t, values, self._outputs, "output")

    def push(self, signal: int, t: float, value: float) -> None:
        """One sample, by its place in `model.signals`."""
        if not self._timeline.push(signal, t, value):
            self.restart_time()
            self._timeline.push(signal, t, value)

    def advance(self, t: float) -> Estimate:
        """The estimate at time `t`, from all the samples stamped up to then."""
        model, at = self.model, self.layout
        carry, learned = self.step(_number(t, "t"))[: at.size].tolist(), self.learned
        return Estimate(
            t=t,
            state=dict(zip(model.states, carry[at["state"]], strict=True)),
            state_std=dict(zip(model.states, carry[at["state_std"]], strict=True)),
            parameters=dict(zip(model.parameters, learned.values.tolist(), strict=True)),
            parameter_std=dict(zip(model.parameters, learned.std.tolist(), strict=True)),
            status=dict(zip(model.parameters, learned.status, strict=True)),
            derived=dict(zip(model.derived, carry[at["derived"]], strict=True)),
            residuals=dict(zip(model.outputs, carry[at["residual"]], strict=True)),
            live=bool(carry[at.index("active")]),
        )

    def step(self, t: float) -> np.ndarray:
        """`advance` without the names: a vector in `layout`, valid until the next call."""
        if not abs(t) < LATEST_STAMP:
            raise InputError(f"the time {t} is not a number of seconds.")
        if t < self._now - self._timeline.gap:
            self.restart_time()
        self._now = t
        if t >= self._next_batch + _BATCH_SECONDS:  # `learn` does this first, where it is being called
            self._catch_up()
        return self._lookahead.at(t)

    def learn(self, slices: int | None = None) -> bool:
        """Runs the history-stack events that are due, or that many short slices of them.

        Returns whether work is left.
        """
        if slices is not None and not (isinstance(slices, Integral) and int(slices) >= 0):
            raise InputError(
                f"slices: expected a whole number of at least 0, or None; found {quote(slices)}."
            )
        while self.busy and slices != 0:
            slices = None if slices is None else slices - 1
            if self._now >= self._next_batch:
                self._catch_up()
                continue
            if self._work is None:
                self._work = self._event(False)
            if next(self._work, StopIteration) is StopIteration:
                self._work = None
        return self.busy

    @property
    def busy(self) -> bool:
        """Whether `learn` has something to do."""
        return self._schedule.due or self._work is not None or self._now >= self._next_batch

    # Recordings.

    def process(self, t: np.ndarray, values: np.ndarray) -> Iterator[Trace]:
        """Takes a chunk of a recording: a row of `model.signals` per stamp, with NaN for no sample."""
        t, values, timeline = np.asarray(t, float), np.asarray(values, float), self._timeline
        if t.ndim != 1 or values.shape != (len(t), len(self.model.signals)):
            raise InputError(
                f"expected a row per stamp of {', '.join(self.model.signals)}; got {values.shape}."
            )
        if timeline.jumps_back(t, self.horizon):
            yield from self._traces(max(timeline.latest))
            self.restart_time(keep_inputs=False)
        timeline.extend(t, values)
        if timeline.size:
            yield from self._traces(timeline.complete_until(max(timeline.latest), self.horizon))

    def finish(self) -> Iterator[Trace]:
        """Consumes the end of a recording, and learns from its last, partial window."""
        yield from self._traces(max(self._timeline.latest))
        self._work = self._event(True)
        self.learn()

    def polish(self, others: Sequence["Estimator"] = ()) -> None:
        """After `finish`: fits θ̂ to all the data since the last change, and to that of the `others`."""
        self._learner.polish([other._learner for other in others])
        self._adopt(self._learner.learned)

    # Control and reports.

    def reset_state(self, keep_inputs: bool = False) -> None:
        """Forgets the state and the waiting samples, and keeps θ̂.

        `keep_inputs` goes on holding the present inputs, which may not be sent again.
        """
        present = self._lookahead.at(self._now) if self._now > -math.inf else self._tracker.carry
        self._timeline.clear()
        self._tracker.restart(present if keep_inputs else None)
        self._now, self._next_batch = -math.inf, -LATEST_STAMP
        self._schedule.restart()

    def restart_time(self, keep_inputs: bool = True) -> None:
        """For when time has jumped back."""
        self._counts["time_jumps"] += 1
        self.reset_state(keep_inputs)

    def reset_learning(self) -> None:
        """Forgets θ̂ and the history stack."""
        self._install(self._new_learner())

    def snapshot(self) -> Arrays:
        """What has been learned. An event that is under way is finished first."""
        for _ in self._work or ():
            pass
        self._work = None
        return self._learner.snapshot()

    def restore(self, arrays: Mapping[str, np.ndarray], rewired: Sequence[str] = ()) -> None:
        """Takes a snapshot. Raises KeyError or ValueError, and changes nothing, where it does not fit.

        `rewired` names the signals whose scale, offset, delay or the like has changed since.
        """
        learner = self._new_learner()
        learner.restore(arrays, bool(rewired))
        self._install(learner)
        self._rewired = rewired

    def state_covariance(self, vector: np.ndarray) -> np.ndarray:
        """For a vector from `step`."""
        return self._tracker.covariance(vector)

    @property
    def learning(self) -> bool:
        """Whether an event is under way."""
        return self._work is not None

    @property
    def path(self) -> str:
        """`compiled` or `interpreted`."""
        return self._tracker.scan.path

    @property
    def gap(self) -> float:
        """The silence of the outputs, in seconds, after which the state is no longer predicted."""
        return self._timeline.gap

    @property
    def output_noise(self) -> np.ndarray:
        return self._noise.sigma

    @property
    def counts(self) -> Counter[str]:
        """What was dropped or repaired, by cause."""
        tracked = map(int, self._tracker.carry[self.layout["counters"]])
        return self._counts + Counter(dict(zip(COUNTERS, tracked, strict=True)))

    def silent_outputs(self) -> list[str]:
        """The outputs that have had samples, but none for longer than `gap`."""
        latest = self._timeline.latest
        return [name for name, k in self._outputs.items() if -math.inf < latest[k] < self._now - self.gap]

    def problems(self) -> dict[str, str]:
        """A sentence, with its remedy, for each thing that has gone wrong so far."""
        problems = {
            **count_problems(self.counts - self._early),
            **fit_problems(self.model, self.learned),
            **model_problems(self.model),
        }
        if self._rewired and set(self.learned.status) != {CONVERGED}:
            problems["rewired"] = REWIRED.format(", ".join(self._rewired))
        if self._schedule.behind:
            problems["learning_behind"] = BEHIND.format(self._schedule.behind)
        if trouble := self._tracker.scan.trouble:
            problems["compiler"] = NO_COMPILER.format(trouble)
        if "outside_ranges" in problems:
            problems["outside_ranges"] += f" Outside: {', '.join(self._tracker.strays())}."
        return problems

    # Inside.

    def _push_named(self, t: float, values: Mapping[str, float], known: dict[str, int], kind: str) -> None:
        if not isinstance(values, Mapping):
            raise InputError(
                f"values: expected a dictionary from {kind} names to numbers, found {quote(values)}."
            )
        for name, value in values.items():
            if name not in known:
                raise InputError(
                    f"{self.model.name} has no {kind} {quote(name)}. {suggest(str(name), known)}"
                )
            try:
                t, value = float(t), float(value)
            except (TypeError, ValueError):
                raise InputError(f"{kind} {name}: the time and the value must each be one number.") from None
            self.push(known[name], t, value)

    def _new_learner(self) -> Learner:
        if self.model.learning.method == "integral":
            from .learning.integral.learner import IntegralLearner

            return IntegralLearner(self.design, self._noise, self._counts, self._archive)
        kind = ReplayLearner if self.model.parameters else NoiseLearner
        return kind(self.model, self._noise, self._counts, self._archive)

    def _install(self, learner: Learner) -> None:
        self._learner = learner
        self._work, self._rewired, self._alarm = None, (), Alarm()
        self._schedule.clear()
        self._adopt(learner.learned)

    def _adopt(self, learned: ParameterEstimate) -> None:
        if self.model.parameters and (learned.young or not learned.windows):  # a wrong θ̂ is to be expected
            self._early = Counter(filter_restarts=self.counts["filter_restarts"])
        self.learned = learned
        self._alarm.judge(learned, self._counts["disturbances"])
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
        until = timeline.complete_until(self._now, self.horizon)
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
        if timeline.count_until(until) > PLENTY:
            until = timeline.stamps[PLENTY - 1]
        rows, sampled, blind = timeline.take(until)
        taken = None
        if len(rows):
            carries = self._tracker.consume(rows, timeline.gap)
            self.samples += int(sampled.sum())
            usable = (carries[1:, self.layout.index("usable")] > 0) & ~blind
            self._counts["dropouts"] += int((blind[:-1] & ~blind[1:]).sum())
            if self._schedule.has_room(len(rows), self.learning_enabled):
                blocks = self._tracker.blocks(rows, carries, usable, self._schedule.unbroken)
                self._schedule.queue(blocks, bool(usable[-1]))
            alarm = self._alarm.first(carries[1:, self.layout.index("strain")], self.learned)
            if self.learning_enabled and alarm < len(rows):
                self._learner.doubt()
                self.learned = self._learner.learned if self._work is None else self.learned
            if self._schedule.behind and UNEXCITED in (
                status := self.learned.status
            ):  # it has not looked yet
                self.learned = replace(
                    self.learned, status=tuple(LEARNING if s == UNEXCITED else s for s in status)
                )
            taken = rows, carries[1:], sampled, alarm
        if until >= event:
            self._schedule.fall_due(until, self.learning_enabled)
            timeline.measure_periods()
            self._tracker.set_gap(timeline.gap)
        return taken


def _number(value: object, name: str) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str | bytes):
            return float(value)  # type: ignore[arg-type]
    raise InputError(f"{name}: expected a number of seconds, found {quote(value)}.")

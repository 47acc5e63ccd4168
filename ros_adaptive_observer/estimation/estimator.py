"""The estimator: samples in, estimates out.

    samples ─▶ timeline ─▶ tracker ─▶ blocks ─▶ learner ─▶ θ̂, which the tracker uses
                  └─▶ lookahead ─▶ the estimate at the present

Rows are consumed once they are a horizon behind the present, in batches. Events fall due by data time, so
the same samples give the same answer whether they come live or from a recording.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..certificate.gains import Design
from ..model.errors import InputError, quote, suggest
from .advice import ALIASES, count_problems, fit_problems
from .learner import Archive, Arrays, Block, Learner, Work
from .lookahead import Lookahead
from .noise import NoiseMeter
from .replay_learner import ReplayLearner
from .results import Belief, Estimate, Trace
from .timeline import LATEST_STAMP, Timeline
from .tracker import Tracker
from .tracker_step import COUNTERS

DEFAULT_HORIZON = 0.2
MAX_QUEUED_ROWS = 200_000
_BATCH_SECONDS = 0.1
_MOST_ROWS_AT_ONCE = 4096


class Estimator:
    """Estimates the states and the parameters of `design.model`. One thread at a time may use it.

    Live: `push_input`, `push_output`, `advance` and `learn`. On a recording: `process`, `finish`, `polish`.
    `horizon` is how many seconds a sample may be out of order and still be used where it belongs.
    """

    belief: Belief
    """The parameters in use. It is replaced, never changed, at each event."""
    _next_batch: float
    _work: Work[None] | None

    def __init__(
        self, design: Design, archive: Archive | None = None, horizon: float = DEFAULT_HORIZON
    ) -> None:
        if not isinstance(design, Design):
            raise InputError("Estimator takes a design: Estimator(design_observer(model)).")
        self.design, self.model, self.horizon = design, design.model, horizon
        self.learning_enabled = True
        self.samples = 0
        self._archive = archive
        self._counts: Counter[str] = Counter()
        self._inputs = {name: k for k, name in enumerate(self.model.inputs)}
        self._outputs = {name: k for k, name in enumerate(self.model.outputs, len(self._inputs))}
        self._timeline = Timeline(self.model, self._counts)
        self._tracker = Tracker(design)
        self._lookahead = Lookahead(self._timeline, self._tracker)
        self._noise = NoiseMeter(self.model)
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
        carry, model, at, belief = self.step(t).tolist(), self.model, self.layout, self.belief
        return Estimate(
            t=t,
            state=dict(zip(model.states, carry[at["state"]], strict=True)),
            state_std=dict(zip(model.states, carry[at["state_std"]], strict=True)),
            parameters=dict(zip(model.parameters, belief.values.tolist(), strict=True)),
            parameter_std=dict(zip(model.parameters, belief.std.tolist(), strict=True)),
            status=dict(zip(model.parameters, belief.status, strict=True)),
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
        while self.busy and slices != 0:
            slices = None if slices is None else slices - 1
            if self._now >= self._next_batch:
                self._catch_up()
                continue
            if self._work is None:
                self._work = self._event(False)
            if next(self._work, True):
                self._work = None
        return self.busy

    @property
    def busy(self) -> bool:
        """Whether `learn` has something to do."""
        return self._due or self._work is not None or self._now >= self._next_batch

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

    def polish(self) -> None:
        """After `finish`: iterates θ̂ to convergence over all the data since the last change."""
        self._learner.polish()
        self._adopt(self._learner.belief)

    # Control and reports.

    def reset_state(self, keep_inputs: bool = False) -> None:
        """Forgets the state and the waiting samples, and keeps θ̂.

        `keep_inputs` goes on holding the present inputs, which may not be sent again.
        """
        present = self._lookahead.at(self._now) if self._now > -math.inf else self._tracker.carry
        self._timeline.clear()
        self._tracker.restart(present if keep_inputs else None)
        self._now, self._next_batch = -math.inf, -LATEST_STAMP
        self._origin: float | None = None
        self._events = 0
        self._unbroken = False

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
        return {**self._learner.snapshot(), "values": self.belief.values}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Takes a snapshot. Raises KeyError or ValueError, and changes nothing, where it does not fit."""
        learner = self._new_learner()
        learner.restore(arrays)
        belief = replace(learner.belief, values=arrays["values"].reshape(len(self.model.parameters)))
        if not (np.isfinite(belief.values).all() and np.isfinite(belief.covariance).all()):
            raise ValueError("its parameters are not finite")
        self._install(learner)
        self._adopt(belief)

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
        problems = {**count_problems(self.counts), **fit_problems(self.belief)}
        if self.model.plant.aliases:
            problems["aliases"] = ALIASES
        if "outside_ranges" in problems:
            problems["outside_ranges"] += f" Outside: {', '.join(self._tracker.strays())}."
        return problems

    # Inside.

    def _push_named(self, t: float, values: Mapping[str, float], known: dict[str, int], kind: str) -> None:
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
            from .integral import IntegralLearner

            return IntegralLearner(self.model, self._noise, self._counts, self._archive)
        return ReplayLearner(self.model, self._noise, self._counts, self._archive)

    def _install(self, learner: Learner) -> None:
        self._learner = learner
        self._queue: list[Block] = []
        self._queued = self._quiet = 0
        self._work = None
        self._due = self._unbroken = False
        self._adopt(learner.belief)

    def _adopt(self, belief: Belief) -> None:
        self.belief = belief
        self._tracker.configure(belief, self._noise.sigma)
        self._timeline.changed = 0

    def _event(self, final: bool) -> Work[None]:
        blocks, self._queue, self._queued, self._due = self._queue, [], 0, False
        yield from self._noise.update(blocks)
        yield from self._learner.event(blocks, final)
        self._quiet = self._learner.quiet_events()
        self._adopt(self._learner.belief)

    def _next_event(self) -> float:
        """Events lie on a grid from the first sample, a little early so that rounding cannot move a row."""
        if self._origin is None:
            self._origin = self._timeline.stamps[0] - self._timeline.step / 4
        return self._origin + (self._events + 1 + self._quiet) * self.model.event_period

    def _catch_up(self) -> None:
        timeline = self._timeline
        until = timeline.complete_until(self._now, self.horizon)
        self._next_batch = self._now + _BATCH_SECONDS
        if self._origin is not None or timeline.count_until(until):
            # Stopping at an event lets the rows after it have its result, as they do in a recording.
            event = self._next_event()
            keeping_up = not (self._due or self._work) and until - event < 2 * _BATCH_SECONDS + timeline.step
            until = min(until, event) if keeping_up else until
            while self._consume(until) and timeline.consumed < until:
                pass

    def _traces(self, until: float) -> Iterator[Trace]:
        timeline, at = self._timeline, self.layout
        outputs = timeline.layout["y"]
        while timeline.count_until(until):
            if timeline.stamps[0] > self._next_event() + timeline.gap:
                self._consume(timeline.stamps[0] - timeline.step)
                self.learn()
            belief = self.belief
            if taken := self._consume(min(until, self._next_event())):
                rows, carries, sampled = taken
                shown = sampled & (carries[:, at.index("active")] > 0)
                rows, carries = (rows, carries) if shown.all() else (rows[shown], carries[shown])
                residual = np.where(np.isnan(rows[:, outputs]), np.nan, carries[:, at["residual"]])
                x, std, derived = (carries[:, at[name]].copy() for name in ("state", "state_std", "derived"))
                if len(rows):
                    yield Trace(rows[:, 0], x, std, derived, rows[:, outputs], residual, belief)
            self.learn()

    def _consume(self, until: float) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Steps the tracker towards `until`. Returns the rows, their carries, and which rows were sampled."""
        timeline, event = self._timeline, self._next_event()
        if timeline.count_until(until) > _MOST_ROWS_AT_ONCE:
            until = timeline.stamps[_MOST_ROWS_AT_ONCE - 1]
        rows, sampled, blind = timeline.take(until)
        taken = None
        if len(rows):
            carries = self._tracker.consume(rows, timeline.gap)
            self.samples += int(sampled.sum())
            if blind.any():
                carries[1:][blind, self.layout["usable"]] = 0
                self._counts["dropouts"] += int((blind[:-1] & ~blind[1:]).sum())
            self._enqueue(rows, carries)
            taken = rows, carries[1:], sampled
        if until >= event and self._origin is not None:
            self._events = max(
                self._events + 1 + self._quiet, int((until - self._origin) / self.model.event_period)
            )
            self._due, self._quiet = True, 0
            timeline.measure_periods()
            self._tracker.set_gap(timeline.gap)
        return taken

    def _enqueue(self, rows: np.ndarray, carries: np.ndarray) -> None:
        if self._queued > MAX_QUEUED_ROWS:
            self._counts["learning_skipped"] += len(rows)
        if not self.learning_enabled or self._queued > MAX_QUEUED_ROWS:
            self._unbroken = False
            return
        blocks, self._unbroken = self._tracker.blocks(rows, carries, self._unbroken)
        self._queue += blocks
        self._queued += len(rows)

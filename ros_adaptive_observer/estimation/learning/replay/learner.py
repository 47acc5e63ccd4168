"""The live learner. A closing window is replayed once and added; the fit is renewed in the background."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.model import Model
from ...data.blocks import Block
from ...data.cutter import WindowCutter
from ...data.noise import NoiseMeter
from ...data.rest import resting
from ...data.seen import SeenSamples
from ...data.windows import Window, has_moved, samples_in
from ...results import CONVERGED, TIMEOUT, UNEXCITED, ParameterEstimate
from ...standards import CLEARLY, FEW, SLIVER
from ...work import SMALL_JOB, Budget, Work
from ..interface import Archive, Snapshot
from ..recordings import disagreement
from . import changes, stack
from .changes import Finding
from .effects.fitted import Variants
from .effects.search import Findings
from .effects.tried import timeout_in
from .fit import Problem
from .objective import Replayer, Sums
from .record import Record
from .renewal import polished, prepared, renewed
from .solution import Effort
from .state import State, assessed, fresh_state, published

_INVESTIGATED_AT = (3, 6, 12, 24)
"""Held windows. Three show that a surprise lasts; a slow plant may need more to say why."""


class ReplayLearner:
    """Implements `Learner`. All that it knows is in `state`; the job under way can be redone from that."""

    state: State
    learned: ParameterEstimate

    def __init__(
        self, model: Model, noise: NoiseMeter, counts: Counter[str], archive: Archive | None
    ) -> None:
        self._model, self._noise, self._counts = model, noise, counts
        self._cutter, self._replayer = WindowCutter(model, noise, counts), Replayer(model)
        self._window_rows = round(model.default_window * model.sample_rate)
        self._record = None if archive is None else Record(archive)
        self._budget = Budget(model.sample_rate, self._replayer.operations)
        self._variants = Variants(model)
        self._seen, self._run = SeenSamples(model), 0
        self._job: Work[None] | None = None
        self._announce(fresh_state(self._replayer, noise))

    def quiet_events(self) -> int:
        return (
            0
            if self._job
            else max(0, int(self._cutter.seconds_to_close() / self._model.event_period + 0.5) - 1)
        )

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        before = self.state
        self._budget.earn(max(sum(len(block.t) for block in blocks), 1))
        yield from self._budget.spend(self._take(blocks, final))
        # A job counts on the stack's windows as they are.
        if self.state is not before and not (self._job or final or self.state.held):
            yield from self._budget.spend(self._tidy())
        # After a recording, the job under way is finished, unless `polish` is to follow.
        while self._job or self._plan():
            assert self._job
            if not (yield from self._budget.spend(self._job, until_empty=not final or bool(self._record))):
                break
            self._job = None
        if final and not self.state.solution.fit.problem.windows:  # too short to say that it did not move
            self.state = replace(self.state, assessment=self.state.assessment.learning(UNEXCITED))
        if self.state is not before:
            yield from self._budget.spend(self._publish())

    def polish(self, others: Sequence["ReplayLearner"]) -> None:
        learners, self._job = (self, *others), None
        problem = Record.together([learner._whole() for learner in learners])
        disputed = disagreement([learner.learned for learner in learners])
        states = [learner.state for learner in learners]
        for other in others:
            self._seen.include(other._seen)
        share = self._seen.prior_share
        if problem.windows and (state := polished(problem, states, self._variants, disputed, share)):
            self._announce(state.with_fit(Record.loaded(stack.trimmed(state.solution.fit))))

    def doubt(self) -> None:
        if not self.state.doubted and CONVERGED in self.learned.status:
            self._announce(self.state.in_doubt())

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, self._seen.record())

    def restore(self, snapshot: Snapshot, rewired: bool = False) -> None:
        self.state = snapshot.state
        if snapshot.seen and not rewired:  # once rewired, the same samples say something new
            self._seen.restore(snapshot.seen)
        self._cutter.go_on_from([*self.state.solution.fit.problem.windows, *self.state.held])
        self._announce(self.state.after_rewiring() if rewired else self.state)

    def _announce(self, state: State) -> None:
        self.state = state
        self.learned = published(state)
        # A hundredth of the stack moves θ̂ by a tenth of its error bar, so that much is taken at a time.
        lazy = state.can_judge and not (state.doubted or self._model.learning.window)
        self._cutter.together = max(
            1, int(lazy * state.solution.fit.problem.rows / CLEARLY**2 / self._window_rows)
        )

    def _publish(self) -> Work[None]:
        yield SMALL_JOB
        self._announce(assessed(self.state, self._seen.prior_share))

    def _take(self, blocks: list[Block], final: bool) -> Work[None]:
        for window in (yield from self._cutter.cut(blocks, final)):
            yield SMALL_JOB
            state = self.state
            fit, held = state.solution.fit, (*state.held, window)
            idle = resting([*fit.problem.windows, window], self._window_rows)
            if self._seen_before(window) or (idle[-1] and not state.held):
                self.state = replace(state, doubted=False) if state.doubted and not state.held else state
                continue
            if 2 * idle.sum() > len(idle):  # beside this motion, most of the stack was a rest
                state = self.state = replace(state, climbed=0, tested=False)
            sums = yield from fit.onward(held)
            yield SMALL_JOB
            self._counts["undefined"] += not sums.sound[-1]
            if state.can_judge and (
                changes.surprising(fit, sums[-1:]) or 2 * len(window) < max(map(len, state.held), default=0)
            ):
                self.state = replace(state, held=held, doubted=True)
                if len(held) in _INVESTIGATED_AT:
                    yield from self._investigate(len(held) == _INVESTIGATED_AT[-1])
            else:
                yield from self._leave_out(state.held)
                yield from self._store([window], None if state.held else sums)
        if final and len(self.state.held) >= _INVESTIGATED_AT[0]:
            yield from self._investigate(True)

    def _seen_before(self, window: Window) -> bool:
        # A simulation with no noise may truly repeat itself. Within one run it may do so for as long as more
        # windows are needed: to vouch for anything, or to confirm a change.
        needs_windows = self.state.held or not changes.enough(self.state.solution.fit)
        if window.run != self._run or self._seen.noisy or not needs_windows:
            self._seen.commit()
        self._run = window.run
        repeats = self._seen.repeats(samples_in(window, self._model))
        if repeats:
            self._counts["seen_before"] += int(window.samples.max())
        return repeats

    def _investigate(self, last_chance: bool) -> Work[None]:
        held = self.state.held
        yield from self._look_for_a_timeout(held)
        state = self.state
        finding, own = yield from changes.investigate(state.solution, held)
        if finding is Finding.CHANGE:
            self._job, self.state = None, state.after_change(own, held[-1].end)
            self._seen.forget()
            if self._record:
                self._record.start_again(own.problem.windows)
        elif finding is Finding.DISTURBANCE and not (
            state.left_out > state.solution.fit.problem.rows and has_moved(held)
        ):
            yield from self._leave_out(held)
        elif finding in (Finding.NEW_GROUND, Finding.DISTURBANCE):  # one that outlasts all else is the plant
            self.state = replace(state, held=())
            yield from self._store(held)
        elif finding is Finding.PASSED or last_chance:
            yield from self._leave_out(held[:1])
            yield from self._store(held[1:])

    def _leave_out(self, windows: Sequence[Window]) -> Work[None]:
        if windows:
            yield from self._look_for_a_timeout(windows)
            self._counts["disturbances"] += len(windows)
            self.state = replace(self.state, held=(), left_out=self.state.left_out + sum(map(len, windows)))

    def _look_for_a_timeout(self, held: Sequence[Window]) -> Work[None]:
        findings = self.state.findings
        if self._model.learning.effects and all(effect.kind != TIMEOUT for effect in findings.effects):
            named = yield from timeout_in(self.state.solution.fit, held)
            self.state = replace(self.state, findings=replace(findings, effects=(*findings.effects, *named)))

    def _store(self, windows: Sequence[Window], sums: Sums | None = None) -> Work[None]:
        fit = self.state.solution.fit
        fit = fit.extended(windows, sums or (yield from fit.onward(windows)))
        rows = sum(map(len, windows))
        state = self.state.with_fit(fit)
        self.state = replace(
            state,
            fresh=state.fresh + rows,
            untried=state.untried + rows,
            left_out=max(state.left_out - rows, 0),
            doubted=False,
            unconfirmed=state.unconfirmed and not has_moved(windows),
        )
        if self._record:
            self._record.add(windows)

    def _tidy(self) -> Work[None]:
        state, fit = self.state, self.state.solution.fit
        if state.can_judge and state.untried * stack.DEFAULT_SIZE >= fit.problem.rows:
            yield SMALL_JOB
            found, state = changes.drift(fit), replace(state, untried=0)
            self.state = state.after_drift(*found) if found else state
        yield SMALL_JOB
        self.state = self.state.with_fit(stack.trimmed(self.state.solution.fit))

    def _plan(self) -> bool:
        """Starts the job that is due, if there is one."""
        state = self.state
        fit, since = state.solution.fit, state.fresh - state.refitted
        if state.fresh and (state.fresh >= state.climbed or (state.can_judge and not state.searched)):
            self._job = self._renew(Effort.CLIMB)
        elif (  # ẑ has left the point where the windows were replayed
            state.tested
            and since > fit.problem.rows / FEW
            and np.abs(fit.estimate - fit.z).max(initial=0) > SLIVER
        ):
            self._job = self._renew(Effort.RUNG)
        return self._job is not None

    def _renew(self, effort: Effort) -> Work[None]:
        start, fresh = self.state.solution, self.state.fresh
        seen = len(start.fit.problem.windows)
        problem = prepared(start.fit.problem, self.state, self._noise.floor)
        solution, findings = yield from renewed(problem, self.state, self._variants, effort)
        dropped = len(problem.windows) - len(solution.fit.problem.windows) if solution else 0
        self._counts["disturbances"] += dropped
        # Windows have closed meanwhile.
        while solution and (later := self.state.solution.fit.problem.windows[seen:]):
            fit, seen = (
                solution.fit.extended(later, (yield from solution.fit.onward(later))),
                seen + len(later),
            )
            solution = replace(solution, fit=fit)
        state = replace(self.state, refitted=fresh)
        state = replace(state, solution=solution, tested=True) if solution else state
        state = replace(state, findings=findings, searched=True) if findings else state
        if effort > Effort.RUNG:
            if state.climbed:  # the data has doubled with no further drift
                state = replace(state, solution=replace(state.solution, lag=state.solution.lag / 2))
            state = replace(state, fresh=state.fresh - fresh, refitted=0, climbed=start.fit.problem.rows)
            state = replace(state, searched_last=findings is not None)
        if dropped and state.findings.effects:  # they may be those of the disturbance
            state = replace(
                state, findings=Findings.none(len(start.fit.z)), searched=False, searched_last=False
            )
            state = replace(state, fresh=state.fresh + 1)
        self.state = state.with_fit(stack.trimmed(state.solution.fit))

    def _whole(self) -> Problem:
        """All that was stored since the last change. After a drift, only the stack is up to date."""
        problem = self.state.solution.fit.problem
        if self._record and not self.state.drifts and problem.windows:
            problem = replace(
                problem, windows=self._record.windows(), prior=problem.prior.unfolded(), links=()
            )
        return prepared(problem, self.state, self._noise.floor)

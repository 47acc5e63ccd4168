"""The live learner. At each event it takes the windows that have closed, and works on any fit that is due.

A fit is a job that runs in slices, within a budget, and may last over many events.
"""

import math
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
from ...data.window_set import WindowSet
from ...data.windows import Window, samples_in, sensor_noise
from ...filter_noise.fit import Evidence, NoiseFitter
from ...identification.assessment import Context
from ...identification.data import Data, crossing_rates
from ...identification.effects.findings import Findings
from ...identification.effects.kinds import timeout
from ...identification.effects.search import Scope, is_searchable, search
from ...identification.effects.trial import Variants
from ...identification.identify import Identification, Settings, Start, identify
from ...identification.problem import FitProblem
from ...identification.replayer import Replayer, Silence
from ...identification.solution import Effort, Solution, solve
from ...identification.sums import Sums
from ...inference.recordings import disagreement
from ...kalman.tuning import FilterTuning
from ...results import TIMEOUT, UNEXCITED, ParameterEstimate
from ...work import Budget, Work, complete
from ..interface import Archive, Snapshot
from . import changes, stack
from .changes import Cause
from .drift import find_drift
from .record import Record
from .state import Phase, State

HELD_WINDOWS_AT_INVESTIGATIONS = (3, 6, 12, 24)
"""Three show that a disagreement lasts. A slow plant may need more to say why."""
RETUNING_SHARE = 0.4
"""The filter's noise is fitted after each search, and on a rough model again when this share is new."""
STACK_ROWS_PER_BATCHED_ROW = 100
"""New data of a hundredth of the stack moves θ̂ by a tenth of its error bar, so that much is taken at once."""


class ReplayLearner:
    """Implements `Learner`. All that it knows is `state`, and which samples it has seen."""

    state: State
    learned: ParameterEstimate

    def __init__(
        self, model: Model, noise: NoiseMeter, counts: Counter[str], archive: Archive | None
    ) -> None:
        self._model = model
        self._noise = noise
        self._counts = counts
        self._cutter = WindowCutter(model, noise, counts)
        self._window_rows = round(model.default_window * model.sample_rate)
        self._record = None if archive is None else Record(archive)
        self._variants = Variants(model)
        self._seen = SeenSamples(model)
        self._run = 0
        """That of the latest window."""
        self._job: Work[None] | None = None
        self._noise_fitter = NoiseFitter(model)
        self._tuning_job: Work[None] | None = None
        replayer = Replayer(model)
        self._budget = Budget(model.sample_rate, replayer.operations)
        self._announce(State.blank(replayer, noise))

    def quiet_events(self) -> int:
        if self._job or self._tuning_job:
            return 0
        events_until_a_window = int(self._cutter.seconds_to_close() / self._model.event_period + 0.5)
        return max(0, events_until_a_window - 1)

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        before = self.state
        self._budget.earn(max(sum(len(block.t) for block in blocks), 1))
        yield from self._budget.spend(self._take(blocks, final))
        # A job counts on the stack's windows as they are, so they are not joined or dropped meanwhile.
        if self.state is not before and not (self._job or final or self.state.held):
            yield from self._tidy()
        # After a recording, the jobs are finished whatever they cost, unless `polish` is to follow.
        yield from self._work_on_jobs(within_budget=not final or self._record is not None)
        yield from self._work_on_the_tuning()
        if final and not self.state.fit.problem.windows:  # too short to say that the plant did not move
            self.state = replace(self.state, assessment=self.state.assessment.learning_instead_of(UNEXCITED))
        if self.state is not before:
            yield None  # the assessment takes a slice
            self._announce(self.state.assessed(self._seen.prior_share))

    def polish(self, others: Sequence["ReplayLearner"], is_one_of_several: bool) -> None:
        self._job = None
        learners = (self, *others)
        for other in others:
            self._seen.include(other._seen)
        doubted = any(learner.state.doubted for learner in learners)
        apart = disagreement([learner.learned for learner in learners])
        context = Context(apart, self.state.unconfirmed, self._seen.prior_share)
        settings = Settings(thorough=bool(others), seeks_terms=not is_one_of_several, context=context)
        found = None
        may_have_an_effect = self._model.learning.effects and not is_one_of_several
        if may_have_an_effect and any(learner._disturbed_windows() for learner in learners):
            # What passed for a disturbance may be an effect that acts only at times, as a saturation does.
            found = self._identified(learners, settings, with_disturbances=True)
        if found and found.findings.explain_everything:
            doubted = False
            self._counts.pop("disturbances", None)
        else:
            context = context._replace(doubted=doubted or context.doubted)
            found = self._identified(learners, replace(settings, context=context), with_disturbances=False)
        if found is None:
            return
        refits = replace(self.state.refits, rows_at_last_search=found.rows, rows_since_search=0)
        state = replace(
            self.state,
            solution=found.solution,
            assessment=found.parameters,
            findings=found.findings,
            disagreement=0 * apart if found.findings.explain_everything else apart,
            held=() if found.findings.explain_everything and not doubted else self.state.held,
            has_fitted=True,
            refits=replace(refits, rows_in_last_refit=0, effects_sought=True),
            doubted=doubted,
        )
        self.state = state.with_fit(Record.loaded(stack.trimmed(state.fit)))
        self._tuning_job = None
        complete(self._tune_the_filter(found.parameters.values))
        self._announce(self.state)

    def _identified(
        self, learners: Sequence["ReplayLearner"], settings: Settings, with_disturbances: bool
    ) -> Identification | None:
        """The fit to all that the learners have recorded."""
        problem = Record.together([learner._whole_recording(with_disturbances) for learner in learners])
        if not problem.windows:
            return None
        data = Data(problem.windows, problem.noise_floor, problem.silence, problem.corrections)
        effects = tuple(effect for learner in learners for effect in learner.state.findings.effects)
        start = Start(self.state.solution, effects, self._variants)
        return identify(self._model, data, problem.prior, settings, start)

    def doubt(self) -> None:
        if not self.state.doubted and self.learned.any_settled:
            self._announce(self.state.in_doubt())

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, self._seen.record())

    def restore(self, snapshot: Snapshot, rewired: bool = False) -> None:
        state: State = snapshot.state
        if snapshot.seen and not rewired:  # once rewired, the same samples say something new
            self._seen.restore(snapshot.seen)
        self._cutter.go_on_from([*state.fit.problem.windows, *state.held])
        if state.fit.problem.windows and not rewired:
            self._noise.start_from(sensor_noise(state.fit.problem.windows))
        self._announce(state.after_rewiring() if rewired else state)

    def _announce(self, state: State) -> None:
        self.state = state
        self.learned = state.published()
        may_batch = state.can_judge and not (state.doubted or self._model.learning.window)
        batched_rows = state.fit.problem.rows / STACK_ROWS_PER_BATCHED_ROW if may_batch else 0
        self._cutter.together = max(1, int(batched_rows / self._window_rows))

    # New windows.

    def _take(self, blocks: list[Block], final: bool) -> Work[None]:
        for window in self._cutter.cut(blocks, final):
            yield None  # looking for its samples among those seen takes a slice
            yield from self._take_window(window)
        if final and len(self.state.held) >= HELD_WINDOWS_AT_INVESTIGATIONS[0]:
            yield from self._investigate(last_chance=True)

    def _take_window(self, window: Window) -> Work[None]:
        state = self.state
        rests = resting([*state.fit.problem.windows, window], self._window_rows, self._noise.floor)
        if self._seen_before(window) or (rests[-1] and not state.held):  # it teaches nothing
            self.state = replace(state, doubted=False) if state.doubted and not state.held else state
            return
        if 2 * rests.sum() > len(rests):  # beside this motion, most of the stack was a rest
            state = self.state = state.awaiting_first_fit()
        sums = yield from state.fit.onward((*state.held, window))
        if not sums.sound[-1]:
            self._counts["undefined"] += 1
        if self._must_be_held(state, window, sums[-1:]):
            held = (*state.held, window)
            self.state = replace(state, held=held, doubted=True)
            if len(held) in HELD_WINDOWS_AT_INVESTIGATIONS:
                yield from self._investigate(last_chance=len(held) == HELD_WINDOWS_AT_INVESTIGATIONS[-1])
        elif state.held:
            yield from self._leave_out(state.held)
            yield from self._store([window])
        else:
            yield from self._store([window], sums)

    @staticmethod
    def _must_be_held(state: State, window: Window, sums: Sums) -> bool:
        match state.phase:
            case Phase.FIRST_FIT | Phase.GATHERING:
                return False
            case Phase.TRACKING:
                return changes.disagrees(state.fit, sums)
            case Phase.HOLDING:
                too_short_to_clear_them = 2 * len(window) < max(map(len, state.held))
                return too_short_to_clear_them or changes.disagrees(state.fit, sums)

    def _seen_before(self, window: Window) -> bool:
        # A simulation with no noise may truly repeat itself. Within one run it may do so for as long as more
        # windows are needed: to vouch for anything, or to confirm a change.
        needs_windows = self.state.held or not self.state.fit.problem.is_long_enough
        if window.run != self._run or self._seen.noisy or not needs_windows:
            self._seen.commit()
        self._run = window.run
        repeats = self._seen.repeats(samples_in(window, self._model))
        if repeats:
            self._counts["seen_before"] += int(window.samples.max())
        return repeats

    def _investigate(self, last_chance: bool) -> Work[None]:
        """Finds out why the held windows disagree, and acts on that. They stay held if it cannot tell yet."""
        held = self.state.held
        yield from self._look_for_a_timeout(held)
        state = self.state
        cause, own_fit = yield from changes.investigate(state.solution, held)
        outlasts_the_stack = state.rows_left_out > state.fit.problem.rows
        if cause is Cause.DISTURBANCE and outlasts_the_stack and WindowSet(held).has_moved(self._noise.floor):
            cause = Cause.NEW_GROUND  # a disturbance that outlasts all else is the plant itself
        if cause is Cause.CHANGE:
            self._job = None
            self.state = state.after_change(own_fit, held[-1].end)
            self._seen.forget()
            if self._record:
                self._record.start_again(own_fit.problem.windows)
        elif cause is Cause.DISTURBANCE:
            yield from self._leave_out(held)
        elif cause is Cause.NEW_GROUND:
            self.state = replace(state, held=())
            yield from self._store(held)
        elif cause is Cause.PASSED or last_chance:
            yield from self._leave_out(held[:1])
            yield from self._store(held[1:])

    def _leave_out(self, windows: Sequence[Window]) -> Work[None]:
        yield from self._look_for_a_timeout(windows)
        self._counts["disturbances"] += len(windows)
        if self._record:
            self._record.add_left_out(windows)
        rows = self.state.rows_left_out + sum(map(len, windows))
        self.state = replace(self.state, held=(), rows_left_out=rows)

    def _look_for_a_timeout(self, held: Sequence[Window]) -> Work[None]:
        findings = self.state.findings
        if self._model.learning.effects and all(effect.kind != TIMEOUT for effect in findings.effects):
            found = yield from timeout.find_in(self.state.fit, held)
            self.state = replace(self.state, findings=replace(findings, effects=(*findings.effects, *found)))

    def _store(self, windows: Sequence[Window], sums: Sums | None = None) -> Work[None]:
        """Adds windows to the stack. `sums` are theirs, where they have been replayed already."""
        fit = self.state.fit
        if sums is None:
            sums = yield from fit.onward(windows)
        rows = sum(map(len, windows))
        state = self.state.with_fit(fit.extended(windows, sums))
        self.state = replace(
            state,
            refits=state.refits.after_storing(rows),
            rows_since_drift_test=state.rows_since_drift_test + rows,
            rows_until_retuning=state.rows_until_retuning - rows,
            rows_left_out=max(state.rows_left_out - rows, 0),
            doubted=False,
            unconfirmed=state.unconfirmed and not WindowSet(windows).has_moved(self._noise.floor),
        )
        if self._record:
            self._record.add(windows)

    def _tidy(self) -> Work[None]:
        """Tests for a drift whenever about one place of the stack is new, and keeps the stack to its size."""
        state = self.state
        if state.can_judge and state.rows_since_drift_test * stack.DEFAULT_SIZE >= state.fit.problem.rows:
            yield None  # the test for a drift takes a slice
            self._test_for_a_drift()
        self.state = self.state.with_fit(stack.trimmed(self.state.fit))

    def _test_for_a_drift(self) -> None:
        drift = find_drift(self.state.fit)
        state = replace(self.state, rows_since_drift_test=0)
        self.state = state.after_drift(drift) if drift else state

    # Fits.

    def _work_on_jobs(self, within_budget: bool) -> Work[None]:
        while True:
            if self._job is None:
                effort = self.state.refits.due(self.state.fit, self.state.has_fitted, self.state.can_judge)
                if effort is None:
                    return
                self._job = self._fit_again(effort)
                yield None  # a job begins by finding the rests in the whole stack, which takes a slice
            has_ended = yield from self._budget.spend(self._job, until_empty=within_budget)
            if not has_ended:
                return
            self._job = None

    def _fit_again(self, effort: Effort) -> Work[None]:
        """The job. It starts from the state as it is now, and `self.state` moves on while it is paused."""
        began = self.state
        problem = self._up_to_date(began.fit.problem)
        start = began.solution
        findings = None
        is_time_for_effects = began.has_fitted and not began.refits.effects_in_last_search
        if effort is Effort.SEARCH and is_time_for_effects and began.fit.problem.is_established:
            findings = began.findings
            if is_searchable(start):
                found = yield from search(self._variants, start, Scope())
                findings = found.findings
                problem = replace(problem, corrections=found.corrections)
                if findings.adopted != began.findings.adopted:
                    start = replace(start, searches_agree=False)
        solution = yield from solve(problem, start, effort)
        dropped = 0
        if solution:
            dropped = len(problem.windows) - len(solution.fit.problem.windows)
            self._counts["disturbances"] += dropped
            solution = yield from self._with_later_windows(solution, len(began.fit.problem.windows))
            self.state = replace(self.state, solution=solution, has_fitted=True)
        self._finish_job(began, effort, findings, dropped > 0)

    def _with_later_windows(self, solution: Solution, windows_used: int) -> Work[Solution]:
        """Adds the windows that were stored while the job ran."""
        fit = solution.fit
        while later := self.state.fit.problem.windows[windows_used:]:
            sums = yield from fit.onward(later)
            fit = fit.extended(later, sums)
            windows_used += len(later)
        return replace(solution, fit=fit)

    def _finish_job(
        self, began: State, effort: Effort, findings: Findings | None, dropped_some: bool
    ) -> None:
        state = self.state
        if findings is not None:  # the state's time-outs include any that were found while the job was paused
            state = replace(state, findings=findings.with_timeouts_among(state.findings.effects))
        new_rows_used = began.refits.rows_since_search
        if effort is Effort.REFIT:
            refits = state.refits.after_refit(new_rows_used)
        else:
            refits = state.refits.after_search(began.fit.problem.rows, new_rows_used, findings is not None)
            state = replace(state, rows_until_retuning=0)
            if state.refits.rows_at_last_search:  # the data has doubled with no further drift
                state = replace(
                    state, solution=replace(state.solution, drift_lag=state.solution.drift_lag / 2)
                )
        if dropped_some and state.findings.effects:  # they may be those of the disturbance
            state = replace(state, findings=Findings.none(len(state.fit.z)))
            refits = refits.after_discarding_effects()
        self.state = replace(state, refits=refits).with_fit(stack.trimmed(state.fit))

    def _work_on_the_tuning(self) -> Work[None]:
        """It gets what the fits of θ leave of the budget."""
        state = self.state
        is_due = state.has_fitted and state.rows_until_retuning <= 0 and bool(state.fit.problem.windows)
        if self._tuning_job is None and is_due:
            theta = state.fit.problem.replayer.coordinates.theta(state.fit.estimate)
            self._tuning_job = self._tune_the_filter(theta)
        if self._tuning_job and (yield from self._budget.spend(self._tuning_job, until_empty=True)):
            self._tuning_job = None

    def _tune_the_filter(self, theta: np.ndarray) -> Work[None]:
        fit = self.state.fit
        problem = fit.problem
        wait = problem.rows if fit.exact else math.ceil(RETUNING_SHARE * problem.rows)
        self.state = replace(self.state, rows_until_retuning=wait)
        evidence = Evidence(self._model, problem.windows, problem.corrections, theta, problem.noise_floor)
        tuning: FilterTuning | None
        if fit.exact:
            tuning = self._noise_fitter.for_an_exact_model(evidence, fit.R)
        else:
            tuning = yield from self._noise_fitter.fitted(evidence)
        self.state = replace(self.state, tuning=tuning or self.state.tuning)

    def _disturbed_windows(self) -> tuple[Window, ...]:
        """Those that were left out since the last change, or are still held."""
        return (*self._record.left_out(), *self.state.held) if self._record and not self.state.drifts else ()

    def _whole_recording(self, with_disturbances: bool) -> FitProblem:
        """All that was stored since the last change. After a drift, only the stack is up to date."""
        problem = self.state.fit.problem
        if self._record and not self.state.drifts and problem.windows:
            windows = self._record.windows() + (self._disturbed_windows() if with_disturbances else ())
            in_order = tuple(sorted(windows, key=lambda window: window.first))
            problem = replace(problem.without_marginalised(), windows=in_order)
        return self._up_to_date(problem)

    def _up_to_date(self, problem: FitProblem) -> FitProblem:
        """Drops the windows in which the plant rests, and updates the noise floor and what a break loses."""
        if not problem.windows:
            return problem
        rests = resting(problem.windows, self._window_rows, self._noise.floor)
        moving = tuple(window for window, at_rest in zip(problem.windows, rests, strict=True) if not at_rest)
        problem = replace(problem, windows=moving, noise_floor=self._noise.floor)
        if self.state.solution.never_moved:  # what was marginalised of a rest is noise
            problem = problem.without_marginalised()
        crossing = crossing_rates(self._model, problem.moments, self.state.assessment.values)
        return replace(problem, silence=Silence(crossing, self.state.fit.autocorrelation))

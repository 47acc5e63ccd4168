"""The default learner: it stores raw windows, and replays them whenever θ̂ has moved.

This module is the schedule. What each step does is in the module that it calls.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..model.spec import Model
from .budget import Budget
from .challengers import PER_ROUND
from .fit import MISFIT, Fit, prior_of
from .gatekeeper import Gatekeeper
from .kalman import first_process_noise
from .learner import Archive, Arrays, Block, Work, complete
from .memory import Memory
from .noise import NoiseMeter
from .polish import polished
from .replay import Replayer
from .results import CONFOUNDED, Belief
from .review import Review
from .verdict import Evidence, evidence_of, verdict
from .windows import Window, WindowCutter

_OPEN_COUNTS_BELOW = 3  # closed windows
_ITERATIONS_PER_EVENT, _ITERATIONS_PER_WINDOW = 6, 60
_LONGEST_Q_REST = 40  # windows
_KEPT_CHANGES = 1000


class ReplayLearner:
    _patience: int
    """The iterations left for the present data; 0 once the fit has settled."""
    _review: Review

    def __init__(
        self, model: Model, noise: NoiseMeter, counts: Counter[str], archive: Archive | None
    ) -> None:
        self._model, self._noise, self._counts, self._archive = model, noise, counts, archive
        self._cutter = WindowCutter(model, noise, counts)
        self._gate = Gatekeeper(len(model.parameters), counts)
        self._replayer = Replayer(model)
        self._budget = Budget(model.sample_rate, self._replayer.operations)
        self._changes: tuple[float, ...] = ()
        self._last_serial = -1
        prior = prior_of(model)
        start = prior.target / np.diag(prior.information)
        self._begin(Fit(model, self._replayer, start, first_process_noise(model)))
        self.belief = self._belief([])

    def quiet_events(self) -> int:
        if self._patience or self._review.challenges or len(self._memory.stack) < _OPEN_COUNTS_BELOW:
            return 0
        return max(0, int(self._cutter.seconds_to_close() / self._model.event_period + 0.5) - 1)

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        self._budget.earn(sum(len(block.t) for block in blocks), self._memory.rows)
        closed = yield from self._cutter.cut(blocks, final)
        for window in self._memory.stack:
            if window.rough_noise and np.abs(self._noise.replay_sigma / window.noise - 1).max() > 0.02:
                window.noise, window.rough_noise = self._noise.replay_sigma, not self._noise.settled
        for window in closed:
            yield from self._admit(window)
            yield from self._improve(self._memory.stack)
        windows = list(self._memory.stack)
        if not closed:
            sampled = any(not np.isnan(block.outputs).all() for block in blocks)
            if self._budget.credit <= 0 or not sampled:
                return
            if len(windows) < _OPEN_COUNTS_BELOW and not self._gate.held:
                windows += yield from self._cutter.peek()
                self._patience, self._memory.fit.q_in_doubt = _ITERATIONS_PER_WINDOW, True
            yield from self._improve(windows)
        if not self._patience and self._budget.credit > 0:
            yield from self._look_again()
        yield
        if windows:
            self.belief = self._belief(windows)
        for fit in self._memory.fits:
            fit.keep({self._last_serial, *(window.serial for window in self._memory.stack)})

    def polish(self) -> None:
        memory, stack, review = self._memory, self._memory.stack, self._review
        if not stack:
            return
        memory.fit.q_in_doubt = True
        complete(memory.fit.converge(stack))
        review.challenges = review.challenges or PER_ROUND
        while review.challenges:
            complete(review.challenge())
        for fit in memory.fits:
            complete(fit.converge(stack))
        complete(review.pin())
        complete(review.measure_fit())
        archive = None if memory.whole or not self._model.parameters else self._archive
        self.belief = self._belief(
            stack, None if archive is None else polished(memory, archive, memory.fits[-1])
        )

    def snapshot(self) -> Arrays:
        review, scores = self._review, np.array(self._gate.threshold.recent, float)
        found = {
            "pinned": review.pinned * 1.0,
            "rift": review.rift,
            "shares": np.array(list(review.shares.values())),
        }
        return {**self._memory.snapshot(), "scores": scores, **found}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        memory, review = self._memory, self._review
        memory.restore(arrays)
        self._gate.threshold.recent.extend(arrays["scores"].ravel().tolist())
        review.pinned = arrays["pinned"].reshape(review.pinned.shape) > 0
        review.rift = arrays["rift"].reshape(review.rift.shape)
        review.shares = dict(zip(self._model.outputs, arrays["shares"].ravel().tolist(), strict=False))
        review.plan()
        review.challenges = 0
        self._cutter.serial = 1 + max((window.serial for window in memory.stack), default=0)
        for fit in memory.fits:
            complete(fit.refresh(memory.stack))
            fit.q_in_doubt = False
        self.belief = self._belief(memory.stack)

    def _begin(self, fit: Fit) -> None:
        """Starts afresh from `fit`: at the start, and as the purge after a change."""
        self._memory = Memory(fit, self._archive)
        self._review = Review(self._memory)
        self._patience = self._next_q_trial = 0
        self._budget.rejuvenate()

    def _admit(self, window: Window) -> Work[None]:
        if (yield from self._gate.admits(window, self._memory)):
            yield from self._store(window)
        elif window in self._gate.held and (finding := (yield from self._gate.investigate(self._memory))):
            if finding.changed:
                self._changes = (*self._changes, window.end)[-_KEPT_CHANGES:]
                self._begin(finding.fit)
            else:  # the stack could not predict these windows, but does not contradict them
                for other in finding.windows:
                    self._memory.fit.replays[other.serial] = finding.fit.replays[other.serial]
                self._memory.fit.step(self._memory.stack + finding.windows)
            for other in finding.windows:
                yield from self._store(other)

    def _store(self, window: Window) -> Work[None]:
        memory, self._last_serial = self._memory, window.serial
        for fit in memory.fits:
            yield from fit.refresh([window])
        if not memory.add(window):
            return
        surprised = not memory.fit.misfit([window]) < MISFIT
        if surprised:
            self._budget.rejuvenate()
        if surprised or memory.accepted >= self._next_q_trial:
            memory.fit.q_in_doubt = True
            self._next_q_trial = memory.accepted + min(1 + memory.accepted // 2, _LONGEST_Q_REST)
        self._review.plan()
        self._counts["undefined"] += not np.isfinite(memory.fit.cost([window]))
        self._patience = _ITERATIONS_PER_WINDOW
        if self._model.parameters:
            yield
            memory.follow_drift()
        yield
        memory.expel_undefined()
        memory.trim()
        if self._budget.credit <= 0 and not surprised:
            for fit in memory.fits:
                fit.step(memory.stack)

    def _improve(self, windows: list[Window]) -> Work[None]:
        """Iterates the fits while the budget lasts and there is something to gain."""
        memory = self._memory
        for _ in range(_ITERATIONS_PER_EVENT):
            if not (windows and self._patience and self._budget.credit > 0):
                return
            before, done = self._replayer.rows_replayed, True
            for fit in memory.fits:
                done &= yield from fit.iterate(windows)
            self._budget.credit -= self._replayer.rows_replayed - before
            self._patience = 0 if done else self._patience - 1

    def _look_again(self) -> Work[None]:
        yield
        if self._gate.audit(self._memory):
            self._budget.rejuvenate()
        elif not (yield from self._review.next_job(CONFOUNDED in self.belief.status)):
            return
        self._patience = _ITERATIONS_PER_WINDOW

    def _belief(self, windows: list[Window], evidence: Evidence | None = None) -> Belief:
        evidence = evidence or evidence_of(self._memory.fits[-1], windows)
        return verdict(evidence, windows, self._memory, self._review, self._gate.in_doubt, self._changes)

"""The default learner: it stores raw windows, and replays them whenever θ̂ has moved.

This module is the schedule. What each step does is in the module that it calls.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..model.spec import Model
from . import challengers, status
from .budget import Budget
from .fit import MISFIT, Fit, prior_of
from .gatekeeper import Gatekeeper
from .kalman import first_process_noise
from .learner import Archive, Arrays, Block, Work, complete
from .memory import ENOUGH_WINDOWS, Memory
from .noise import NoiseMeter
from .polish import polished
from .quadratic import Quadratic
from .replay import Replayer
from .results import AT_BOUND, CONFOUNDED, Belief
from .windows import Window, WindowCutter, has_moved

_OPEN_COUNTS_BELOW = 3  # closed windows
_ITERATIONS_PER_EVENT, _ITERATIONS_PER_WINDOW = 6, 60
_DRIFT_SHADOW = 10  # windows after a halving in which nothing is called converged
_LONGEST_Q_REST = 40  # windows
_FIT_MEASURE_PERIOD = 8  # windows
_KEPT_CHANGES = 1000


class ReplayLearner:
    _patience: int
    """The iterations left for the present data; 0 once the fit has settled."""
    _challenges: int
    """The challengers left in this round. The next round is due at `_next_round` windows."""
    _next_round: int
    _pinned: np.ndarray

    def __init__(
        self, model: Model, noise: NoiseMeter, counts: Counter[str], archive: Archive | None
    ) -> None:
        self._model, self._noise, self._archive = model, noise, archive
        self._cutter = WindowCutter(model, noise, counts)
        self._gate = Gatekeeper(len(model.parameters), counts)
        self._replayer = Replayer(model)
        self._budget = Budget(model.sample_rate, self._replayer.operations)
        self._random = np.random.RandomState(0)
        self._changes: tuple[float, ...] = ()
        self._last_serial = -1
        prior = prior_of(model)
        start = prior.target / np.diag(prior.information)
        self._begin(Fit(model, self._replayer, start, first_process_noise(model)))
        self.belief = self._belief([])

    def quiet_events(self) -> int:
        if self._patience or self._challenges or len(self._memory.stack) < _OPEN_COUNTS_BELOW:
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
            yield from self._review()
        yield
        if windows:
            self.belief = self._belief(windows)
        for fit in self._memory.fits:
            fit.keep({self._last_serial, *(window.serial for window in self._memory.stack)})

    def polish(self) -> None:
        memory, stack = self._memory, self._memory.stack
        if not stack:
            return
        memory.fit.q_in_doubt = True
        complete(memory.fit.converge(stack))
        self._challenges = self._challenges or challengers.PER_ROUND
        while self._challenges:
            complete(self._challenge())
        for fit in memory.fits:
            complete(fit.converge(stack))
        complete(self._pin())
        complete(self._measure_fit())
        self.belief = self._belief(stack)
        if self._archive is not None and self._model.parameters and not memory.whole:
            result = polished(memory, self._archive, memory.fits[-1])
            if result:
                self.belief = self._described(stack, *result)

    def snapshot(self) -> Arrays:
        return {
            **self._memory.snapshot(),
            "scores": np.array(self._gate.threshold.recent, float),
            "pinned": self._pinned * 1.0,
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        memory = self._memory
        memory.restore(arrays)
        self._gate.threshold.recent.extend(arrays["scores"].ravel().tolist())
        self._pinned = arrays["pinned"].reshape(self._pinned.shape) > 0
        self._cutter.serial = 1 + max((window.serial for window in memory.stack), default=0)
        for fit in memory.fits:
            complete(fit.refresh(memory.stack))
            fit.q_in_doubt = False
        while self._next_round <= memory.accepted:
            self._next_round *= 3
        self.belief = self._belief(memory.stack)

    def _begin(self, fit: Fit) -> None:
        """Starts afresh from `fit`: at the start, and as the purge after a change."""
        self._memory = Memory(fit, self._archive)
        self._patience = self._challenges = self._next_q_trial = 0
        self._next_round = self._next_fit_measure = ENOUGH_WINDOWS
        self._fit_measure: dict[str, float] = {}
        self._pinned = np.zeros(len(fit.theta), bool)
        self._next_pinning = 0
        self._budget.rejuvenate()

    def _admit(self, window: Window) -> Work[None]:
        fit = self._memory.fit
        yield from fit.refresh([window])
        yield
        if self._gate.admits(window, self._memory):
            yield from self._store(window)
            return
        del fit.replays[window.serial]  # so that the next window does not continue from this one
        finding = yield from self._gate.investigate(self._memory)
        if finding is None:
            return
        fit, windows, changed = finding
        if changed:
            self._changes = (*self._changes, window.end)[-_KEPT_CHANGES:]
            self._begin(fit)
        else:  # the stack knew too little to predict these windows, and does not contradict them
            self._memory.fit.theta = fit.theta
        for window in windows:
            yield from self._store(window)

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
        if memory.accepted >= self._next_round:
            self._challenges, self._next_round = challengers.PER_ROUND, 3 * self._next_round
        self._patience = _ITERATIONS_PER_WINDOW
        if self._model.parameters:
            yield
            memory.follow_drift()
        yield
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

    def _review(self) -> Work[None]:
        """The work that waits until the fit has settled."""
        memory = self._memory
        if memory.accepted >= self._next_pinning and CONFOUNDED in self.belief.status:
            self._next_pinning = memory.accepted + 1 + memory.accepted // 4
            yield from self._pin()
        if memory.accepted < ENOUGH_WINDOWS:
            return
        yield
        if self._gate.audit(memory):
            self._patience = _ITERATIONS_PER_WINDOW
            self._budget.rejuvenate()
        elif self._challenges:
            yield from self._challenge()
        elif memory.accepted >= self._next_fit_measure:
            self._next_fit_measure = memory.accepted + _FIT_MEASURE_PERIOD
            yield from self._measure_fit()

    def _challenge(self) -> Work[None]:
        """One challenger. The last of a round is followed by the fit with no process noise."""
        memory, stack, focus = self._memory, self._memory.stack, self._model.learning.focus
        self._challenges -= 1
        hopeless = not self._model.parameters or not has_moved(stack)
        if hopeless or challengers.at_noise_floor(memory.fit, stack):
            self._challenges, memory.free = 0, None
            return
        start = self._random.uniform(-0.8, 0.8, len(self._model.parameters))
        if winner := (yield from challengers.challenge(memory.fit, stack, start)):
            memory.adopt(winner)
            self._patience = _ITERATIONS_PER_WINDOW
        if self._challenges or focus == "prediction" or (memory.free and focus == "simulation"):
            return
        memory.free = None
        if focus == "simulation" or AT_BOUND in self._belief(stack).status:
            free = yield from challengers.free_run_fit(memory.fit, stack)
            if focus == "simulation" or (yield from challengers.more_physical(free, memory.fit, stack)):
                memory.free = free

    def _pin(self) -> Work[None]:
        """Replays the whole stack at one θ, to see which parameters only seem to be confounded."""
        current, stack = self._memory.fits[-1], self._memory.stack
        fit = current.fresh(current.theta, current.q)
        yield from fit.refresh(stack)
        self._pinned |= status.pinned_down(fit.total(stack).information)

    def _measure_fit(self) -> Work[None]:
        shares = yield from challengers.explained_share(
            self._memory.fits[-1], self._memory.stack[-ENOUGH_WINDOWS:]
        )
        self._fit_measure = dict(zip(self._model.outputs, shares.tolist(), strict=True))

    def _belief(self, windows: list[Window]) -> Belief:
        fit = self._memory.fits[-1]
        windows = [window for window in windows if window.serial in fit.replays]
        quadratics = [fit.quadratic(window) for window in windows]
        gradients = np.reshape(
            [quadratic.gradient(fit.theta) for quadratic in quadratics], (len(windows), len(fit.theta))
        )
        scatter = fit.scatter + gradients.T @ gradients
        return self._described(windows, fit.theta, fit.folded.plus(quadratics), scatter, fit.misfit(windows))

    def _described(
        self, windows: list[Window], theta: np.ndarray, data: Quadratic, scatter: np.ndarray, misfit: float
    ) -> Belief:
        memory, box = self._memory, self._model.plant.parameters
        # Innovations larger than the filter expects carry that much less information.
        trust = 1 / max(1.0, misfit) if misfit > 1.5 else 1.0
        total = memory.fit.prior + data * trust
        spread = status.covariance(total.information, scatter * trust**2)
        unsure = (
            memory.accepted < ENOUGH_WINDOWS
            or bool(self._gate.held)
            or memory.accepted - memory.last_halving < _DRIFT_SHADOW
            or not memory.fit.misfit([w for w in windows if w.serial in memory.fit.replays]) < MISFIT
        )
        moved = bool(windows) and has_moved(windows)
        statuses, partners = status.classify(theta, total, spread, self._pinned, moved, unsure)
        belief = Belief(
            np.clip(box.middle + box.half * theta, box.low, box.high),
            spread * box.half * box.half[:, None],
            statuses,
            partners,
            windows=len(memory.stack),
            changes=self._changes,
            fit=self._fit_measure,
            process_noise=memory.fit.q,
            details={
                "rows_replayed": self._replayer.rows_replayed,
                "halvings": memory.halvings,
                "simulation_focus": memory.free is not None,
            },
        )
        return (
            replace(belief, excitation=max(0.0, float(np.linalg.eigvalsh(data.information)[0])))
            if len(theta)
            else belief
        )

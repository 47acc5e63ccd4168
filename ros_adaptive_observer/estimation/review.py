"""The work that waits until the fit has settled, and what it finds out. Each job keeps its own schedule."""

import numpy as np

from . import challengers, status
from .learner import Work
from .memory import ENOUGH_WINDOWS, Memory
from .results import POOR_FIT
from .windows import has_moved

_FIT_MEASURE_PERIOD = 8  # windows
_ROUND_GROWTH = 3


class Review:
    def __init__(self, memory: Memory) -> None:
        self._memory, self._model = memory, memory.fit.model
        self._random = np.random.RandomState(0)
        self._next_round = self._next_fit_measure = ENOUGH_WINDOWS
        self._next_pinning = 0
        self.challenges = 0
        """The challengers that are left in this round."""
        self.pinned = np.zeros(len(memory.fit.theta), bool)
        self.shares: dict[str, float] = {}
        """Per output, the share of its motion that the model explains."""
        self.rift = np.zeros(len(memory.fit.theta))
        """How far apart the best θ for prediction and for simulation are, where the latter means anything."""

    @property
    def poor_fit(self) -> bool:
        return min(self.shares.values(), default=1.0) < POOR_FIT

    def plan(self) -> None:
        """Called when the stack has grown."""
        while self._memory.accepted >= self._next_round:
            self.challenges, self._next_round = challengers.PER_ROUND, _ROUND_GROWTH * self._next_round

    def next_job(self, confounded: bool) -> Work[bool]:
        """Does one job that is due. Returns whether that has replaced the fit."""
        accepted = self._memory.accepted
        if confounded and accepted >= self._next_pinning:
            self._next_pinning = accepted + 1 + accepted // 4
            yield from self.pin()
        if self.challenges:
            return (yield from self.challenge())
        if accepted >= self._next_fit_measure:
            self._next_fit_measure = accepted + _FIT_MEASURE_PERIOD
            yield from self.measure_fit()
        return False

    def challenge(self) -> Work[bool]:
        """One challenger. The last of a round is followed by the fit with no process noise."""
        memory, stack = self._memory, self._memory.stack
        self.challenges -= 1
        if (
            not self._model.parameters
            or not has_moved(stack)
            or challengers.at_noise_floor(memory.fit, stack)
        ):
            self.challenges, memory.free, self.rift = 0, None, 0 * self.rift
            return False
        start = self._random.uniform(-0.8, 0.8, len(self._model.parameters))
        if winner := (yield from challengers.challenge(memory.fit, stack, start)):
            memory.adopt(winner)
        if not self.challenges:
            yield from self._choose_focus()
        return winner is not None

    def pin(self) -> Work[None]:
        """Replays the whole stack at one θ, to see which parameters only seem to be confounded."""
        current, stack = self._memory.fits[-1], self._memory.stack
        fit = current.fresh(current.theta, current.q)
        yield from fit.refresh(stack)
        trust = 1 / max(1.0, fit.misfit(stack))
        self.pinned |= status.pinned_down((fit.total(stack) * trust + fit.prior).information)

    def measure_fit(self) -> Work[None]:
        shares = yield from challengers.explained_share(
            self._memory.fits[-1], self._memory.stack[-ENOUGH_WINDOWS:]
        )
        self.shares = dict(zip(self._model.outputs, shares.tolist(), strict=True))

    def _choose_focus(self) -> Work[None]:
        memory, stack, focus = self._memory, self._memory.stack, self._model.learning.focus
        free = yield from challengers.free_run_fit(memory.fit, stack)
        self.rift = (free.theta - memory.fit.theta) * challengers.follows_data(free, stack)
        if focus == "auto" and (yield from challengers.more_physical(free, memory.fit, stack)):
            focus = "simulation"
        # A free fit that is in use keeps what it has folded.
        memory.free = (memory.free or free) if focus == "simulation" else None

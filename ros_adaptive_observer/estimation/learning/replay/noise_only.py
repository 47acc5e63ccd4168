"""The learner for a model with no parameters, which has only the filter's noise to learn."""

from dataclasses import replace

from ...data.blocks import Block
from ...work import Work
from . import stack
from .learner import ReplayLearner

ROWS_FOR_A_ROUGH_MODEL = 3000
"""It stays awake for this many rows, which give the noise to a few percent. An exact model needs fewer."""
SLEEP_FACTOR = 8
"""After a fit it sleeps until this many times as much data has come."""
MAX_QUIET_WINDOWS = 4
"""While it sleeps, it still drops the waiting rows this often."""


class NoiseLearner(ReplayLearner):
    """It fits the noise to enough windows, and then sleeps."""

    _elapsed = _wakes_at = 0.0
    _skipped = False

    def quiet_events(self) -> int:
        left = min(self._wakes_at - self._elapsed, MAX_QUIET_WINDOWS * self._model.window)
        return max(super().quiet_events(), int(left / self._model.event_period))

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        asleep = self._elapsed < self._wakes_at
        self._elapsed += sum(float(block.dt.sum()) for block in blocks)
        if asleep or not blocks:
            self._skipped |= asleep
            return
        if self._skipped:
            blocks = [replace(blocks[0], follows=False), *blocks[1:]]
            self._skipped = False
        yield from super().event(blocks, final)
        fit = self.state.fit
        is_idle = not (self._job or self._tuning_job or self.state.refits.rows_since_search)
        has_enough = fit.exact or fit.problem.rows >= ROWS_FOR_A_ROUGH_MODEL
        if is_idle and has_enough and fit.problem.is_established:
            self.state = self.state.with_fit(stack.without(fit, range(len(fit.problem.windows))))
            self._wakes_at = SLEEP_FACTOR * self._elapsed

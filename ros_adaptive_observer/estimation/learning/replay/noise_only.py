"""The learner for a model with no parameters, which has only the filter's noise to learn."""

from dataclasses import replace

from ...data.blocks import Block
from ...standards import FEW, HISTORY
from ...work import Work
from . import changes, stack
from .learner import ReplayLearner


class NoiseLearner(ReplayLearner):
    """It fits a few windows, and sleeps until the data has grown severalfold. The boost bridges that."""

    _elapsed = _wakes_at = 0.0
    _skipped = False

    def quiet_events(self) -> int:
        left = min(self._wakes_at - self._elapsed, HISTORY * self._model.window)
        return max(super().quiet_events(), int(left / self._model.event_period))

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        asleep = self._elapsed < self._wakes_at
        self._elapsed += sum(float(block.dt.sum()) for block in blocks)
        if asleep or not blocks:
            self._skipped |= asleep
            return
        if self._skipped:
            blocks, self._skipped = [replace(blocks[0], follows=False), *blocks[1:]], False
        yield from super().event(blocks, final)
        fit = self.state.solution.fit
        if not (self._job or self.state.fresh) and changes.established(fit):
            self.state = self.state.with_fit(stack.without(fit, range(len(fit.problem.windows))))
            self._wakes_at = FEW * self._elapsed

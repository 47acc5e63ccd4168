"""The paper's learner: integral concurrent learning from the observer's state (`method: integral`).

At each event the law is stepped over the time since the last one, with the stack that was active then.
Then the newest window is offered to the stacks. docs/method.md has the equations and their departures.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....certificate.gains import Design
from ...data.blocks import Block
from ...data.noise import NoiseMeter
from ...results import MISFIT, ParameterEstimate
from ...standards import FEW, MANY
from ...work import Work
from ..interface import Archive, Snapshot
from ..recordings import disagreement
from .delay import DelayBuffer
from .law import LeastSquaresLaw
from .stack import Stacks
from .state import IntegralState
from .uncertainty import assess, printed_rows, sensitivity_rows

DEFAULT_STACK_SIZE = 25
"""The paper's N."""


class IntegralLearner:
    """Implements `Learner`. It keeps no raw data, so it has no use for `counts` or an `archive`."""

    def __init__(
        self, design: Design, noise: NoiseMeter, counts: Counter[str], archive: Archive | None = None
    ) -> None:
        model = self._model = design.model
        self._noise = noise
        count = len(model.parameters)
        self._size = model.learning.stack_size or max(DEFAULT_STACK_SIZE, 2 * count)
        self._buffer = DelayBuffer(design)
        self.stacks = Stacks(self._size, count, model.learning, model.window)
        self.law = LeastSquaresLaw(model)
        self._by_sensitivity = model.learning.by_sensitivity
        """Of the stacks. Saved ones of the other regression serve until there is a new window."""
        self._rows = {False: printed_rows(model.plant), True: sensitivity_rows(design)}
        self._history = self.law.theta[None]
        self._elapsed = 0.0
        self._full_rank_after = -1.0
        self.learned = self._assess()

    def quiet_events(self) -> int:
        return 0

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        if not blocks or not self._model.parameters:
            return
        seconds = float(sum(block.dt.sum() for block in blocks))
        self._advance(seconds)
        self.stacks.wait(seconds)
        self._elapsed += seconds
        yield None
        for block in blocks:
            self._buffer.extend(block)
        if point := self._buffer.point(self._noise.sigma[self._model.plant.linear]):
            if self._by_sensitivity != self._model.learning.by_sensitivity:
                self._change_regression()
            if self.stacks.offer(point):
                self._history = np.vstack([self._history[-FEW:], self.law.theta])
            if self._full_rank_after < 0 and self.stacks.main.full_rank:
                self._full_rank_after = self._elapsed
        yield None
        self.learned = self._assess()

    def polish(self, others: Sequence["IntegralLearner"]) -> None:
        """Lets the law run on, with the last stack, until it has settled."""
        disputed = disagreement([learner.learned for learner in (self, *others)])
        alike = (other for other in others if other._by_sensitivity == self._by_sensitivity)
        for point in (point for other in alike for point in other.stacks.main.points):
            self.stacks.main.offer(point)
        if self._model.parameters and self._model.learning.forgetting:
            for _ in range(MANY):  # time constants
                self._advance(1 / self._model.learning.forgetting)
        found = self._assess()
        status = tuple(MISFIT if apart else name for name, apart in zip(found.status, disputed, strict=True))
        self.learned = replace(found, covariance=found.covariance + np.diag(disputed**2), status=status)

    def doubt(self) -> None:
        """Its statuses go by the observer's error, and not by the filter."""

    def snapshot(self) -> Snapshot:
        state = IntegralState(
            theta=self.law.theta.copy(),
            inverse_gain=self.law.inverse_gain.copy(),
            history=self._history.copy(),
            main=tuple(self.stacks.main.points),
            transient=tuple(self.stacks.transient.points),
            by_sensitivity=self._by_sensitivity,
            rows_per_point=self._rows[self._by_sensitivity].half.size,
            record=self.stacks.record,
            waited=self.stacks.waited,
            purges=self.stacks.purges,
            elapsed=self._elapsed,
            full_rank_after=self._full_rank_after,
        )
        return Snapshot(state, None)

    def restore(self, snapshot: Snapshot, rewired: bool = False) -> None:
        state: IntegralState = snapshot.state
        if state.rows_per_point != self._rows[state.by_sensitivity].half.size:
            raise ValueError("main holds the points of another model")
        if not self.law.allows(state.theta):
            raise ValueError("theta is outside its ranges")
        if (np.diag(state.inverse_gain) <= 0).any():
            raise ValueError("inverse_gain is not positive definite")
        for point in state.main[: self._size]:
            self.stacks.main.offer(point)
        for point in state.transient[: self._size]:
            self.stacks.transient.offer(point)
        self.stacks.record = state.record
        self.stacks.waited = state.waited
        self.stacks.purges = state.purges
        self._by_sensitivity = state.by_sensitivity
        self._elapsed = state.elapsed
        self._full_rank_after = state.full_rank_after
        self._history = state.history[-1:] if rewired else state.history
        self.law.theta = state.theta.copy()
        self.law.inverse_gain = state.inverse_gain.copy()
        self.learned = self._assess()

    def _change_regression(self) -> None:
        """Keeps θ̂ alone: neither the stacks nor Γ mean the same under the other one."""
        model, theta = self._model, self.law.theta
        self._by_sensitivity = model.learning.by_sensitivity
        self.stacks = Stacks(self._size, theta.size, model.learning, model.window)
        self.law = LeastSquaresLaw(model)
        self.law.theta, self._history = theta, theta[None]

    def _advance(self, seconds: float) -> None:
        main = self.stacks.main
        if main.points:
            self.law.advance(main.information, main.moment, main.full_rank, seconds)

    def _assess(self) -> ParameterEstimate:
        plant, main, theta = self._model.plant, self.stacks.main, self.law.theta
        noise_share = float((self._noise.sigma / plant.output_half)[plant.linear].min())
        found = assess(plant, main, theta, self._history, self._rows[self._by_sensitivity], noise_share)
        details = {"purges": float(self.stacks.purges)}
        if self._full_rank_after >= 0:
            details["full_rank_after"] = self._full_rank_after
        return ParameterEstimate(
            theta.copy(),
            found.covariance,
            found.status,
            found.partners,
            excitation=main.least if main.points else 0.0,
            windows=len(main.points),
            details=details,
        )

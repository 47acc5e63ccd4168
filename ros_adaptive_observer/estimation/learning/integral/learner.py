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
from ...inference.recordings import disagreement
from ...results import MISFIT, ParameterEstimate
from ...work import Work
from ..interface import Archive, Snapshot
from .delay import DelayBuffer, Point
from .law import LeastSquaresLaw
from .stack import Stacks
from .state import IntegralState
from .uncertainty import assess, printed_rows, sensitivity_rows

DEFAULT_STACK_SIZE = 25
"""The number of points in a stack, which is the paper's N."""
MIN_POINTS_PER_PARAMETER = 2
"""The default stack is larger where it takes that to have this many points for each parameter."""
CREEP_PURGES = 8
"""θ̂ is remembered from this many purges before the latest, to judge how far it may still move."""
SETTLING_TIME_CONSTANTS = 40
"""At the end of a recording, the law runs on for this many time constants of its forgetting."""


class IntegralLearner:
    """Implements `Learner`. It keeps no raw data, so it has no use for `counts` or an `archive`."""

    def __init__(
        self, design: Design, noise: NoiseMeter, counts: Counter[str], archive: Archive | None = None
    ) -> None:
        model = design.model
        self._model = model
        self._noise = noise
        count = len(model.parameters)
        self._size = model.learning.stack_size or max(DEFAULT_STACK_SIZE, MIN_POINTS_PER_PARAMETER * count)
        self._buffer = DelayBuffer(design)
        self.stacks = Stacks(self._size, count, model.learning, model.window)
        self.law = LeastSquaresLaw(model)
        self._by_sensitivity = model.learning.by_sensitivity
        """Which regression the stacks hold. Saved ones of the other kind serve until a new window comes."""
        self._rows = {False: printed_rows(model.plant), True: sensitivity_rows(design)}
        self._history = self.law.theta[None]
        """θ̂ at the latest purges, with the shape (purges, parameters)."""
        self._elapsed = 0.0
        self._full_rank_after = -1.0
        """The seconds of data after which the main stack first had full rank. It is negative until then."""
        self.learned = self._assess()

    def quiet_events(self) -> int:
        return 0

    def event(self, blocks: list[Block], final: bool) -> Work[None]:
        """Steps the law over these blocks, and offers the stacks the window that ends with them."""
        if not blocks or not self._model.parameters:
            return
        seconds = float(sum(block.dt.sum() for block in blocks))
        self._advance(seconds)
        self.stacks.wait(seconds)
        self._elapsed += seconds
        yield None
        for block in blocks:
            self._buffer.extend(block)
        point = self._buffer.point(self._noise.sigma[self._model.plant.linear])
        if point is not None:
            self._offer(point)
        yield None
        self.learned = self._assess()

    def polish(self, others: Sequence["IntegralLearner"], is_one_of_several: bool) -> None:
        """Offers the main stack the points of other recordings, and lets the law run on until it settles."""
        apart = disagreement([learner.learned for learner in (self, *others)])
        for other in others:
            if other._by_sensitivity == self._by_sensitivity:
                for point in other.stacks.main.points:
                    self.stacks.main.offer(point)
        if self._model.parameters and self._model.learning.forgetting:
            for _ in range(SETTLING_TIME_CONSTANTS):
                self._advance(1 / self._model.learning.forgetting)
        found = self._assess()
        status = tuple(MISFIT if disputed else own for own, disputed in zip(found.status, apart, strict=True))
        covariance = found.random_covariance + np.diag(apart**2)
        self.learned = replace(found, random_covariance=covariance, status=status)

    def doubt(self) -> None:
        """Does nothing, since these statuses go by the observer's error and not by the filter."""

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
        """Switches to the model's regression. Only θ̂ is kept: the stacks and Γ mean something else in it."""
        model = self._model
        theta = self.law.theta
        self._by_sensitivity = model.learning.by_sensitivity
        self.stacks = Stacks(self._size, theta.size, model.learning, model.window)
        self.law = LeastSquaresLaw(model)
        self.law.theta = theta
        self._history = theta[None]

    def _advance(self, seconds: float) -> None:
        main = self.stacks.main
        if main.points:
            self.law.advance(main.information, main.moment, main.full_rank, seconds)

    def _offer(self, point: Point) -> None:
        """Offers a point to the stacks, and notes a purge or the first full rank."""
        if self._by_sensitivity != self._model.learning.by_sensitivity:
            self._change_regression()
        purged = self.stacks.offer(point)
        if purged:
            self._history = np.vstack([self._history[-CREEP_PURGES:], self.law.theta])
        if self._full_rank_after < 0 and self.stacks.main.full_rank:
            self._full_rank_after = self._elapsed

    def _assess(self) -> ParameterEstimate:
        """Returns θ̂ with its error bars and statuses."""
        plant = self._model.plant
        main = self.stacks.main
        theta = self.law.theta
        noise_share = float((self._noise.sigma / plant.output_half)[plant.linear].min())
        found = assess(plant, main, theta, self._history, self._rows[self._by_sensitivity], noise_share)
        details = {"purges": float(self.stacks.purges)}
        if self._full_rank_after >= 0:
            details["full_rank_after"] = self._full_rank_after
        return ParameterEstimate(
            theta.copy(),
            found.covariance,
            found.status,
            bias_covariance=np.zeros_like(found.covariance),
            partners=found.partners,
            excitation=main.least if main.points else 0.0,
            windows=len(main.points),
            details=details,
        )

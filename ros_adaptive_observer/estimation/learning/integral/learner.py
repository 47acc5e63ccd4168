"""The paper's learner: integral concurrent learning from the observer's state (`method: integral`).

At each event the law is stepped over the time since the last one, with the stack that was active then.
Then the newest window is offered to the stacks. docs/method.md has the equations and their departures.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....certificate.gains import Design
from ...data.blocks import Block
from ...data.noise import NoiseMeter
from ...results import MISFIT, ParameterEstimate
from ...standards import FEW, MANY
from ...work import Work
from ..interface import Archive, Arrays
from ..recordings import disagreement
from .delay import DelayBuffer, Point
from .law import LeastSquaresLaw
from .stack import Stacks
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

    def snapshot(self) -> Arrays:
        stacks = self.stacks
        progress = [stacks.record, stacks.waited, stacks.purges, self._elapsed, self._full_rank_after]
        return {
            "theta": self.law.theta.copy(),
            "inverse_gain": self.law.inverse_gain.copy(),
            "history": self._history.copy(),
            "progress": np.array(progress, float),
            "by_sensitivity": np.array([self._by_sensitivity], float),
            "main": self._packed(stacks.main.points),
            "transient": self._packed(stacks.transient.points),
        }

    def restore(self, arrays: Mapping[str, np.ndarray], rewired: bool = False) -> None:
        saved, arrays = {}, {"by_sensitivity": np.zeros(1), **arrays}  # format 1 knew only the printed one
        self._by_sensitivity = bool(np.any(arrays["by_sensitivity"]))
        for name, fresh in self.snapshot().items():
            array = saved[name] = np.array(arrays[name], float)
            grows = name in ("history", "main", "transient")
            if array.ndim != fresh.ndim or array.shape[grows:] != fresh.shape[grows:]:
                raise ValueError(f"{name} has the shape {array.shape}")
            if not (np.abs(array) < 1e200).all():
                raise ValueError(f"{name} is not finite")
        if not self.law.allows(saved["theta"]):
            raise ValueError("theta is outside its ranges")
        if (np.diag(saved["inverse_gain"]) <= 0).any():
            raise ValueError("inverse_gain is not positive definite")
        stacks, n, count = (
            self.stacks,
            self._rows[self._by_sensitivity].half.size,
            len(self._model.parameters),
        )
        for stack, rows in ((stacks.main, saved["main"]), (stacks.transient, saved["transient"])):
            for row in rows[: self._size]:
                regressor, target, visible = np.split(row[:-1], [n * count, n * count + n])
                stack.offer(Point(regressor.reshape(n, count), target, visible, float(row[-1])))
        stacks.record, stacks.waited, purges, self._elapsed, self._full_rank_after = saved[
            "progress"
        ].tolist()
        stacks.purges, self._history = int(purges), saved["history"][-1 if rewired else 0 :]
        self.law.theta, self.law.inverse_gain = saved["theta"], saved["inverse_gain"]
        self.learned = self._assess()

    def _change_regression(self) -> None:
        """Keeps θ̂ alone: neither the stacks nor Γ mean the same under the other one."""
        model, theta = self._model, self.law.theta
        self._by_sensitivity = model.learning.by_sensitivity
        self.stacks = Stacks(self._size, theta.size, model.learning, model.window)
        self.law = LeastSquaresLaw(model)
        self.law.theta, self._history = theta, theta[None]

    def _packed(self, points: list[Point]) -> np.ndarray:
        width = self._rows[self._by_sensitivity].half.size * (len(self._model.parameters) + 2) + 1
        rows = [
            np.concatenate([p.regressor.ravel(), p.target, p.visible_error, [p.chord_error]]) for p in points
        ]
        return np.reshape(rows, (len(points), width))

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

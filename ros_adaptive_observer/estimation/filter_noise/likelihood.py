"""Runs the published filter's equations over stored windows, and gives the likelihood of its innovations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ...kernels import Layout, Scan
from ...model.model import Model
from ...model.sensors import sensed, settled
from ..data.corrections import Corrections, Corrector
from ..data.windows import Window, window_layout
from ..kalman.angles import first_std
from ..kalman.disturbances import disturbances_of
from ..kalman.graphs import present
from ..kalman.noise import NoiseModel, kernel_noise
from ..kalman.process_noise import least
from ..kalman.state_filter import StateKalman
from ..work import Work, rows_per_slice

FAR_OUT_SIGMAS = 10.0
"""Beyond this, the cost of an innovation grows only with its logarithm. The filter would gate it."""
SETTLING_SAMPLES_PER_STATE = 2
"""After a break, so many of an output's samples only serve to find the state, and do not count."""
_OPERATIONS_PER_INNOVATION = 100
"""What the sums over the innovations cost, beside the filter."""
_OPERATIONS_PER_STRETCH = 2e5
"""Setting it up, and a share of the algebra of the fit."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Rows with no break between them, with the delays and the repeats corrected."""

    rows: np.ndarray
    """With the columns of `window_layout`."""
    first_state: np.ndarray
    counted: np.ndarray
    """Whether each output's sample counts for the likelihood, with the shape (rows, outputs)."""


@dataclass(frozen=True, eq=False)
class Innovations:
    """Each array has an entry for each sample that counts."""

    e: np.ndarray
    variance: np.ndarray
    output: np.ndarray
    """The index of the sample's output."""

    @cached_property
    def squares(self) -> np.ndarray:
        """e² over its variance."""
        return self.e**2 / self.variance

    @cached_property
    def weights(self) -> np.ndarray:
        """The slope of the cost in `squares`, which is 1 unless a sample is far out."""
        return FAR_OUT_SIGMAS**2 / np.maximum(self.squares, FAR_OUT_SIGMAS**2)

    @cached_property
    def cost(self) -> float:
        """Σ(e²/s + log s), for the variances s. It is infinite where the filter has diverged."""
        with np.errstate(all="ignore"):
            tempered = self.squares * self.weights - FAR_OUT_SIGMAS**2 * np.log(self.weights)
            cost = float(tempered.sum() + np.log(self.variance).sum())
        return cost if math.isfinite(cost) else math.inf

    def mean_squares(self, outputs: int) -> np.ndarray:
        """Per output, the factor by which the variances fall short. It is 1 for an output with no sample."""
        counts = np.bincount(self.output, minlength=outputs)
        sums = np.bincount(self.output, self.squares * self.weights, minlength=outputs)
        return np.where(counts > 0, sums / np.maximum(counts, 1), 1)


def stretches_of(
    model: Model, windows: Sequence[Window], corrections: Corrections, theta: np.ndarray
) -> list[Stretch]:
    """Joins the windows that follow one another."""
    chains: list[list[Window]] = []
    for window in windows:
        if chains and window.follows(chains[-1][-1]):
            chains[-1].append(window)
        else:
            chains.append([window])
    at = window_layout(model)
    with_sensors = settled(model)
    stretches = []
    for chain in chains:
        rows = Corrector(model, corrections)(np.concatenate([window.rows[:] for window in chain]))
        rows[0, at["dt"]] = 0  # no step leads to the first row after a break
        first_state = with_sensors(chain[0].first_state, rows[0, at["u"]], theta).full().ravel()
        sampled = ~np.isnan(rows[:, at["y"]])
        settling = math.ceil(SETTLING_SAMPLES_PER_STATE * len(first_state) / len(model.outputs))
        stretches.append(Stretch(rows, first_state, sampled & (np.cumsum(sampled, axis=0) > settling)))
    return stretches


class InnovationFilter:
    """The published filter with no gate, no observer and no sensitivities, so that it is quick."""

    def __init__(self, model: Model) -> None:
        self._plant = sensed(model).plant
        self._least_Q = least(sensed(model))
        disturbances = disturbances_of(model)
        outputs = len(model.outputs)
        size = self._plant.x.numel() + disturbances.size
        self._head = Layout(e=outputs, variance=outputs, x=size)
        self._constants = Layout(
            theta=len(model.parameters), R=outputs, jitter=outputs, Q=size, decay_rates=disturbances.size
        )
        carry, new = self._head.symbols()
        row, sample = window_layout(model).symbols()
        constants, given = self._constants.symbols()
        kalman = StateKalman(model, given["theta"], None, given["decay_rates"])
        x = kalman.predict(new["x"], sample["before"], sample["u"], sample["dt"], given["Q"])
        for i in range(outputs):
            x, noise = kalman.expect(i, x, sample, given["R"][i], given["jitter"][i])
            innovation = kalman.innovation(i, x, sample["y"][i], sample["u"], noise)
            x = kalman.correct(x, present(sample["y"][i]), innovation)
            new["e"][i] = innovation.e
            new["variance"][i] = innovation.w
        new["x"] = ca.SX(x)
        self._scan = Scan(carry, row, constants, self._head.pack(new), kalman.loops)
        self._tail = kalman.tail
        self.operations = self._scan.operations + kalman.operations + outputs * _OPERATIONS_PER_INNOVATION
        """The arithmetic operations per row."""

    def run(
        self, stretches: Sequence[Stretch], theta: np.ndarray, noise: NoiseModel, jitter: np.ndarray
    ) -> Work[Innovations]:
        """`jitter` is each output's σ, as measured without the model."""
        given = kernel_noise(noise, self._least_Q)
        constants = np.concatenate([theta, noise.outputs, jitter**2, given.Q, given.decay_rates])
        first_variances = np.concatenate([first_std(self._plant) ** 2, noise.disturbances])
        step = rows_per_slice(self._scan.path, self.operations)
        e, variance, output = [], [], []
        for stretch in stretches:
            carry = np.zeros(self._scan.size)
            carry[self._head["x"]][: len(stretch.first_state)] = stretch.first_state
            carry[self._head.size :][self._tail["P"]] = np.diag(first_variances).ravel()
            shown = np.empty((len(stretch.rows), self._head.index("x")))
            yield len(stretch.rows) * self.operations + _OPERATIONS_PER_STRETCH
            for first in range(0, len(stretch.rows), step):
                part = slice(first, first + step)
                self._scan.advance(carry, stretch.rows[part], constants, shown[part])
                yield None
            e.append(shown[:, self._head["e"]][stretch.counted])
            variance.append(shown[:, self._head["variance"]][stretch.counted])
            output.append(np.nonzero(stretch.counted)[1])
        return Innovations(np.concatenate(e), np.concatenate(variance), np.concatenate(output))

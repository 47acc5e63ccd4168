"""The entries of a noise model that are fitted, as one vector of logarithms with bounds."""

from typing import NamedTuple

import numpy as np

from ...kernels import Layout
from ...model.model import Model
from ...model.sensors import sensed
from ..kalman.disturbances import disturbances_of, seen_directly
from ..kalman.noise import NoiseModel
from ..kalman.process_noise import declared_or, learns_process_noise, least, widest

MIN_CORRELATION_STEPS = 2
"""A disturbance that fades sooner than this is white noise."""
FIRST_CORRELATION_STEPS = 30
"""A fit starts from this correlation time, in steps of the slowest output."""
FIRST_OUTPUT_DISTURBANCE_RATIO = 1.0
"""A fit starts with an output's disturbance at this multiple of the variance of its white noise."""
NEGLIGIBLE_VARIANCE_SHARE = 1e-6
"""An output's disturbance counts as absent at this share of the least variance of its white noise."""


class Limits(NamedTuple):
    """What the data allows of a noise model."""

    least_R: np.ndarray
    """Per output, the variance of rounding to its counts."""
    declared_R: np.ndarray
    """Per output, NaN unless the model declares its noise."""
    most_Q: np.ndarray
    """Per state."""
    seconds: float
    """The length of the data, which is the longest correlation time that it can show."""


class Unknowns:
    """Converts between a `NoiseModel` and the logarithms of its entries that are not declared."""

    def __init__(self, model: Model, limits: Limits) -> None:
        working = sensed(model)
        self._where = disturbances_of(model)
        self._limits = limits
        self._free_states = learns_process_noise(working)
        self._free_outputs = np.isnan(limits.declared_R)
        self._fixed_Q = declared_or(working, np.zeros(len(working.states)))
        self.at = Layout(
            R=int(self._free_outputs.sum()),
            Q=int(self._free_states.sum()),
            disturbances=self._where.size,
            times=self._where.size,
        )
        self.model_errors = list(range(self.at.index("Q"), self.at.index("times")))
        """The places of the process noises and of the disturbances' variances."""
        self.errors_of_the_equations = self.model_errors[
            : self.at["Q"].stop - self.at.index("Q") + len(self._where.states)
        ]
        """Those of them that act on the states, and not on an output."""
        is_hidden = ~seen_directly(model)[self._free_states]
        self.hidden: list[int] = (self.at.index("Q") + np.flatnonzero(is_hidden)).tolist()
        """The places of the process noises of the hidden states."""
        persists = np.array([output.correlation_time is not None for output in model.outputs.values()])
        self.persistent: list[int] = np.flatnonzero(persists[self._free_outputs]).tolist()
        """The places of the variances of the outputs whose errors persist."""
        shortest = MIN_CORRELATION_STEPS / model.sample_rate
        longest = max(limits.seconds, shortest)
        on_states = list(self._where.states)
        on_outputs = list(self._where.outputs)
        widest_R = model.plant.output_half**2
        lowest = NoiseModel(
            outputs=limits.least_R,
            states=least(working),
            disturbances=np.concatenate(
                [least(working)[on_states] / longest, NEGLIGIBLE_VARIANCE_SHARE * limits.least_R[on_outputs]]
            ),
            correlation_times=np.full(self._where.size, shortest),
        )
        highest = NoiseModel(
            outputs=np.maximum(widest_R, limits.least_R),
            states=np.clip(limits.most_Q, least(working), widest(working.plant)),
            disturbances=np.concatenate([widest(working.plant)[on_states] / shortest, widest_R[on_outputs]]),
            correlation_times=np.full(self._where.size, longest),
        )
        self.low = self._logarithms(lowest)
        self.high = np.maximum(self._logarithms(highest), self.low)

    def _nearest(self, noise: NoiseModel) -> np.ndarray:
        """The vector that is nearest to `noise` within the bounds."""
        with np.errstate(divide="ignore"):
            return np.clip(self._logarithms(noise), self.low, self.high)

    def noise(self, vector: np.ndarray) -> NoiseModel:
        """An error of the model that is at its lower bound becomes 0."""
        values = np.exp(vector)
        values[self.model_errors] = np.where(vector > self.low, values, 0)[self.model_errors]
        R = self._limits.declared_R.copy()
        R[self._free_outputs] = values[self.at["R"]]
        Q = self._fixed_Q.copy()
        Q[self._free_states] = values[self.at["Q"]]
        return NoiseModel(R, Q, values[self.at["disturbances"]], values[self.at["times"]])

    def without_model_error(self, R: np.ndarray) -> np.ndarray:
        """The vector of an exact model, whose outputs have the variances `R`."""
        vector = self.low.copy()
        vector[self.at["R"]] = np.log(np.maximum(R, self._limits.least_R)[self._free_outputs])
        return np.clip(vector, self.low, self.high)

    def first_guess(self, R: np.ndarray, Q: np.ndarray, period: float) -> np.ndarray:
        """Each disturbance moves its state as much as `Q` does, within the time that it lasts."""
        time = FIRST_CORRELATION_STEPS * period
        on_states = Q[list(self._where.states)] / time
        on_outputs = FIRST_OUTPUT_DISTURBANCE_RATIO * R[list(self._where.outputs)]
        disturbances = np.concatenate([on_states, on_outputs])
        return self._nearest(NoiseModel(R, Q, disturbances, np.full(self._where.size, time)))

    def _logarithms(self, noise: NoiseModel) -> np.ndarray:
        R = noise.outputs[self._free_outputs]
        Q = noise.states[self._free_states]
        return np.log(np.concatenate([R, Q, noise.disturbances, noise.correlation_times]))

"""Measures each output's noise from its recent samples, without the model.

The fourth difference removes any smooth signal, so σ = rms(Δ⁴y)/√70. Differences that are far larger than
their median are left out; the median alone reads too low on the heavy tails of real sensors. Δ⁴ is a divided
difference, scaled to unit gain for white noise, and so suits any spacing of the stamps.
"""

import math

import casadi as ca
import numpy as np

from ...model.model import Model
from .blocks import Block

SIGMA_PER_MEDIAN_DEVIATION = 1.4826
"""The σ of Gaussian noise, over the median of its absolute values."""
TRIM_SIGMAS = 10.0
"""Values beyond this are left out of a root mean square. It keeps the heavy tails of real sensors."""
MIN_NOISE_REACHES = 1e-7
"""No sensor counts as better than this, which is about the integrator's own error."""
INITIAL_NOISE_REACHES = 0.03
"""An output's σ until it has been measured. It is more than that of most sensors."""
MIN_MEASURED_SAMPLES = 8
"""The noise is first measured once an output has this many samples."""
MAX_MEASURED_SAMPLES = 4000
"""The noise is measured on this many of the latest samples, which gives it to a few percent."""
REMEASURE_SHARE = 1 / 4
"""The noise is measured again once this share of those samples is new."""
BETTER_SAMPLES_SHARE = 0.1
"""Of an output's samples, this share state a smaller variance than its floor."""
MIN_COUNT_SHARE = 0.03**2
"""A move below this share of the least noise is floating-point rounding, and not a sensor's count."""
MIN_QUANTISED_MOVES = 5
"""It takes this many moves to find the size of a sensor's count."""
MIN_QUANTISED_STILL_SHARE = 0.03
"""A signal counts as quantised if it stands still in more than this share of its steps."""


def median(values: np.ndarray) -> float:
    """Returns the upper median, without the overhead of np.median."""
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle])


def trimmed_rms(sizes: np.ndarray) -> float:
    """Returns the root mean square of absolute values, without those that are far above their median."""
    kept = sizes[sizes <= TRIM_SIGMAS * SIGMA_PER_MEDIAN_DEVIATION * median(sizes)]
    return math.sqrt(kept @ kept / len(kept))


def fourth_difference(t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Returns Δ⁴y for each five samples in a row, scaled so that white noise keeps its σ.

    `t` and `y` have the shape (samples,), and the result (samples − 4,).
    """
    count = len(t) - 4
    # dk is the time from each sample to the k-th after it, scaled to about k so that no product overflows.
    scale = count / (t[-1] - t[0])
    d1, d2, d3, d4 = ((t[k:] - t[:-k]) * scale for k in (1, 2, 3, 4))
    # Sample j of the five has the weight 1/∏(tⱼ − tₖ), over the other four.
    weights = (
        1 / (d1[:count] * d2[:count] * d3[:count] * d4),
        -1 / (d1[:count] * d1[1:-2] * d2[1:-1] * d3[1:]),
        1 / (d2[:count] * d1[1:-2] * d1[2:-1] * d2[2:]),
        -1 / (d3[:count] * d2[1:-1] * d1[2:-1] * d1[3:]),
        1 / (d4 * d3[1:] * d2[2:] * d1[3:]),
    )
    # The weights sum to 0, so the middle sample can be taken from the others. A constant then gives just 0.
    total = sum(weights[k] * (y[k : k + count] - y[2:-2]) for k in (0, 1, 3, 4))
    return total / np.sqrt(sum(weight * weight for weight in weights))


def unwrapped(y: np.ndarray) -> np.ndarray:
    """Returns an angle without its jumps of 2π. It is quicker than np.unwrap where there can be none."""
    if len(y) and y.max() - y.min() > math.pi:
        return np.unwrap(y)
    return y


def declared_noises(model: Model) -> np.ndarray:
    """Returns each output's σ, or NaN where the model gives no number."""
    return np.array([output.declared_noise for output in model.outputs.values()], float)


def declared_input_variances(model: Model) -> np.ndarray:
    """Returns the variance of each input's noise, or 0 where the model declares none."""
    return np.array([(signal.noise or 0.0) ** 2 for signal in model.inputs.values()])


def fed_through_variances(model: Model, theta: np.ndarray) -> np.ndarray:
    """Returns the variance that the inputs' declared noise typically gives each output's equation."""
    plant = model.plant
    variances = declared_input_variances(model)
    if not (plant.feedthrough @ variances).any():
        return np.zeros(len(model.outputs))
    at_each_point = plant.probe(ca.jacobian(plant.h, plant.u) ** 2 @ ca.DM(variances), theta=theta)
    return np.asarray(np.median(np.nan_to_num(at_each_point), axis=0))


class NoiseMeter:
    """Keeps each output's recent samples, and measures its noise from them unless the model declares it."""

    sigma: np.ndarray
    """The σ of each output's noise; of its white part, where its error persists.

    A new measurement replaces the array, so a reader may keep it.
    """
    floor: np.ndarray
    """The least σ of each output's error: that of rounding to counts, or what messages state."""

    def __init__(self, model: Model) -> None:
        self._outputs = list(model.outputs.values())
        self._stating = model.stating_outputs
        self._least_sigma = MIN_NOISE_REACHES * model.plant.output_reach
        count = len(self._outputs)
        self._stamps = [np.zeros(0)] * count
        self._values = [np.zeros(0)] * count
        self._stated = [np.zeros(0)] * count
        self._samples_since_measurement = [0] * count
        self._is_measured = [False] * count
        self._count_size = np.full(count, np.inf)
        declared = declared_noises(model)
        initial = np.where(np.isnan(declared), INITIAL_NOISE_REACHES * model.plant.output_reach, declared)
        self.sigma = np.maximum(initial, self._least_sigma)
        self.floor = self._least_sigma

    def start_from(self, saved_sigma: np.ndarray) -> None:
        """Takes a saved σ for each output whose error persists, until that output is measured again.

        The filter needs it to tell the white part of such an error, even while nothing is being learned.
        """
        self.sigma = self.sigma.copy()
        for i, output in enumerate(self._outputs):
            if output.correlation_time is not None and not self._is_measured[i]:
                self.sigma[i] = max(saved_sigma[i], self._least_sigma[i])

    def update(self, blocks: list[Block]) -> None:
        """Takes new rows, and measures again each output that has enough new samples."""
        if not blocks:
            return
        t = np.concatenate([block.t for block in blocks])
        outputs = np.concatenate([block.outputs for block in blocks])
        self._take_the_stated(blocks)
        for i in range(len(self._outputs)):
            given = ~np.isnan(outputs[:, i])
            self._stamps[i] = np.concatenate([self._stamps[i], t[given]])[-MAX_MEASURED_SAMPLES:]
            self._values[i] = np.concatenate([self._values[i], outputs[given, i]])[-MAX_MEASURED_SAMPLES:]
            self._samples_since_measurement[i] += int(given.sum())
            held = len(self._values[i])
            if held >= MIN_MEASURED_SAMPLES and self._samples_since_measurement[i] >= REMEASURE_SHARE * held:
                self._measure(i)

    def _take_the_stated(self, blocks: list[Block]) -> None:
        """Until an output's noise has been measured, it is what its messages state."""
        for k, i in enumerate(self._stating, len(self._stating)):
            parts = [
                block.stated[~np.isnan(block.outputs[:, i]), k]
                for block in blocks
                if block.stated is not None
            ]
            stated = np.concatenate([self._stated[i], *parts])
            self._stated[i] = stated[stated > 0][-MAX_MEASURED_SAMPLES:]
            if len(self._stated[i]) and not self._is_measured[i]:
                self.sigma = self.sigma.copy()
                self.floor = self.floor.copy()
                self.sigma[i] = self.floor[i] = max(self._least_stated(i), self._least_sigma[i])

    def _least_stated(self, i: int) -> float:
        """Returns the σ that the better of output `i`'s samples state, or 0."""
        return math.sqrt(np.quantile(self._stated[i], BETTER_SAMPLES_SHARE)) if len(self._stated[i]) else 0.0

    def _measure(self, i: int) -> None:
        """Sets `sigma` and `floor` of output `i` from its recent samples."""
        persists = self._outputs[i].correlation_time is not None
        if self._outputs[i].declared_noise is not None and not persists:
            return
        y = unwrapped(self._values[i]) if self._outputs[i].angle else self._values[i]
        with np.errstate(all="ignore"):  # stamps repeat where time has jumped back
            differences = np.abs(fourth_difference(self._stamps[i], y))
        # A signal that stands quite still, as an encoder at rest does, says nothing about its noise.
        differences = differences[np.isfinite(differences) & (differences > 0)]
        self.sigma = self.sigma.copy()
        if not len(differences):
            if not self._is_measured[i]:
                self.sigma[i] = self._least_sigma[i]  # so that its first move is taken at its word
            return
        self._is_measured[i] = True
        self._samples_since_measurement[i] = 0
        self.floor = self.floor.copy()
        least_jitter = max(self._quantisation_noise(i, y), self._least_sigma[i])
        self.floor[i] = max(least_jitter, self._least_stated(i), self._outputs[i].declared_noise or 0)
        self.sigma[i] = max(trimmed_rms(differences), least_jitter if persists else self.floor[i])

    def _quantisation_noise(self, i: int, y: np.ndarray) -> float:
        """Returns the σ of rounding to counts, or 0 if output `i` has never stood still between moves."""
        steps = np.abs(y[1:] - y[:-1])
        moves = steps[steps > self._least_sigma[i] * MIN_COUNT_SHARE]
        if MIN_QUANTISED_MOVES <= len(moves) < (1 - MIN_QUANTISED_STILL_SHARE) * len(steps):
            self._count_size[i] = min(self._count_size[i], moves.min())
        if not np.isfinite(self._count_size[i]):
            return 0.0
        return self._count_size[i] / math.sqrt(12)  # the σ of a uniform distribution

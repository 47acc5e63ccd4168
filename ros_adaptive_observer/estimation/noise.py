"""Measures each output's noise from its recent samples, without the model.

The fourth difference removes any smooth signal, so σ = rms(Δ⁴y)/√70. Wild values are left out by the
standard of the median; the median alone reads too low on the heavy tails of real sensors. Δ⁴ is a divided
difference, scaled to unit gain for white noise, and so suits any spacing of the stamps.
"""

import math

import numpy as np

from ..model.spec import Model
from .learner import Block, Work

HISTORY = 2000
SETTLED = 500
"""With fewer samples than this, σ is still rough."""
_FEWEST = 8
_TRIM = 10.0
_GUESS, _FLOOR = 1e-2, 1e-7  # of an output's half-range


def median(values: np.ndarray) -> float:
    """The upper median, without the overhead of np.median."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def trimmed_rms(sizes: np.ndarray) -> float:
    """The root mean square of the sizes that are not wild by the standard of their median."""
    kept = sizes[sizes <= _TRIM * 1.4826 * median(sizes)]
    return math.sqrt(kept @ kept / len(kept))


def fourth_difference(t: np.ndarray, y: np.ndarray) -> np.ndarray:
    """One value per five samples in a row; for white noise of σ it has the deviation σ."""
    count = len(t) - 4
    d1, d2, d3, d4 = ((t[k:] - t[:-k]) * (count / (t[-1] - t[0])) for k in (1, 2, 3, 4))
    weights = (
        1 / (d1[:count] * d2[:count] * d3[:count] * d4),
        -1 / (d1[:count] * d1[1:-2] * d2[1:-1] * d3[1:]),
        1 / (d2[:count] * d1[1:-2] * d1[2:-1] * d2[2:]),
        -1 / (d3[:count] * d2[1:-1] * d1[2:-1] * d1[3:]),
        1 / (d4 * d3[1:] * d2[2:] * d1[3:]),
    )
    total = sum(weights[k] * (y[k : k + count] - y[2:-2]) for k in (0, 1, 3, 4))
    return total / np.sqrt(sum(weight * weight for weight in weights))


def unwrapped(y: np.ndarray) -> np.ndarray:
    return np.unwrap(y) if len(y) and y.max() - y.min() > math.pi else y


class NoiseMeter:
    """`sigma` is each output's noise. `replay_sigma` is raised where a noisy input would bias the fit."""

    def __init__(self, model: Model) -> None:
        self._outputs = list(model.outputs.values())
        self._floor = _FLOOR * model.plant.output_half
        self._input_noise = np.array([signal.noise or 0.0 for signal in model.inputs.values()])
        count = len(self._outputs)
        self._recent = [(np.zeros(0), np.zeros(0))] * count
        self._inputs = np.zeros((0, len(model.inputs)))
        self._unread = [0] * count
        self._evidence = 0
        self._quantum = np.full(count, np.inf)
        declared = [np.nan if output.noise is None else output.noise for output in self._outputs]
        self.sigma = np.maximum(
            np.where(np.isnan(declared), _GUESS * model.plant.output_half, declared), self._floor
        )
        self.replay_sigma = self.sigma

    @property
    def settled(self) -> bool:
        return self._evidence >= SETTLED

    def update(self, blocks: list[Block]) -> Work[None]:
        if not blocks:
            return
        t, outputs = np.concatenate([b.t for b in blocks]), np.concatenate([b.outputs for b in blocks])
        if self._input_noise.any():
            self._inputs = np.concatenate([self._inputs, *(block.inputs for block in blocks)])[-HISTORY:]
        for i, (old_t, old_y) in enumerate(self._recent):
            given = ~np.isnan(outputs[:, i])
            stamps, y = np.concatenate([old_t, t[given]]), np.concatenate([old_y, outputs[given, i]])
            self._recent[i] = stamps, y = stamps[-HISTORY:], y[-HISTORY:]
            self._unread[i] += int(given.sum())
            if len(y) >= _FEWEST and self._unread[i] >= len(y) / 4:
                self._unread[i] = 0
                yield
                self._measure(i, stamps, unwrapped(y) if self._outputs[i].angle else y)

    def _measure(self, i: int, t: np.ndarray, y: np.ndarray) -> None:
        sigma, replay_sigma = self.sigma.copy(), self.replay_sigma.copy()
        evidence = len(y)
        if self._outputs[i].noise is None:
            with np.errstate(all="ignore"):  # stamps repeat where time has jumped back
                differences = np.abs(fourth_difference(t, y))
            # A signal that stands quite still, as an encoder at rest does, says nothing about its noise.
            differences = differences[np.isfinite(differences) & (differences > 0)]
            if len(differences):
                sigma[i] = max(trimmed_rms(differences), self._quantisation(i, y), self._floor[i])
            evidence = len(differences)
        self._evidence = max(self._evidence, evidence)
        replay_sigma[i] = sigma[i]
        if len(self._inputs):
            share = self._input_noise / np.maximum(self._inputs.std(axis=0), self._input_noise + 1e-300)
            replay_sigma[i] = max(sigma[i], 0.1 * y.std() * share.max())
        self.sigma, self.replay_sigma = sigma, replay_sigma

    def _quantisation(self, i: int, y: np.ndarray) -> float:
        """The noise of rounding to counts, where the signal stands still between moves of whole counts."""
        steps = np.abs(y[1:] - y[:-1])
        moves = steps[steps > self._floor[i] * 1e-3]
        if 3 <= len(moves) < 0.98 * len(steps):
            self._quantum[i] = min(self._quantum[i], moves.min())
        return self._quantum[i] / math.sqrt(12) if np.isfinite(self._quantum[i]) else 0.0

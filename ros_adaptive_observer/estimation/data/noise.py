"""Measures each output's noise from its recent samples, without the model.

The fourth difference removes any smooth signal, so σ = rms(Δ⁴y)/√70. Wild values are left out by the
standard of the median; the median alone reads too low on the heavy tails of real sensors. Δ⁴ is a divided
difference, scaled to unit gain for white noise, and so suits any spacing of the stamps.
"""

import math

import numpy as np

from ...model.model import Model
from ..standards import FEW, HANDFUL, MARKED, PLENTY, SLIVER, WILD
from ..work import SMALL_JOB, Work
from .blocks import Block

_FLOOR = 1e-7
"""Of an output's half-range: about the integrator's own error, so that no sensor counts as better."""


def median(values: np.ndarray) -> float:
    """The upper median, without the overhead of np.median."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def trimmed_rms(sizes: np.ndarray) -> float:
    """The root mean square of the sizes that are not wild by the standard of their median."""
    kept = sizes[sizes <= 2 * WILD * 1.4826 * median(sizes)]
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
    """`sigma` is each output's noise, and `floor` the least that it can be: that of its counts."""

    def __init__(self, model: Model) -> None:
        self._outputs = list(model.outputs.values())
        self._floor = _FLOOR * model.plant.output_half
        count = len(self._outputs)
        self._recent = [(np.zeros(0), np.zeros(0))] * count
        self._unread = [0] * count
        self._quantum = np.full(count, np.inf)
        declared = [np.nan if output.noise is None else output.noise for output in self._outputs]
        self.sigma = np.maximum(
            np.where(np.isnan(declared), SLIVER * model.plant.output_half, declared), self._floor
        )
        self.floor = self._floor

    def update(self, blocks: list[Block]) -> Work[None]:
        if not blocks:
            return
        t, outputs = np.concatenate([b.t for b in blocks]), np.concatenate([b.outputs for b in blocks])
        for i, (old_t, old_y) in enumerate(self._recent):
            given = ~np.isnan(outputs[:, i])
            stamps, y = np.concatenate([old_t, t[given]]), np.concatenate([old_y, outputs[given, i]])
            self._recent[i] = stamps, y = stamps[-PLENTY:], y[-PLENTY:]
            self._unread[i] += int(given.sum())
            if len(y) >= FEW and self._unread[i] >= len(y) / MARKED:
                self._unread[i] = 0
                yield SMALL_JOB
                self._measure(i, stamps, unwrapped(y) if self._outputs[i].angle else y)

    def _measure(self, i: int, t: np.ndarray, y: np.ndarray) -> None:
        if self._outputs[i].noise is not None:
            return
        with np.errstate(all="ignore"):  # stamps repeat where time has jumped back
            differences = np.abs(fourth_difference(t, y))
        # A signal that stands quite still, as an encoder at rest does, says nothing about its noise.
        differences = differences[np.isfinite(differences) & (differences > 0)]
        if len(differences):
            self.sigma, self.floor = self.sigma.copy(), self.floor.copy()
            self.floor[i] = max(self._quantisation(i, y), self._floor[i])
            self.sigma[i] = max(trimmed_rms(differences), self.floor[i])

    def _quantisation(self, i: int, y: np.ndarray) -> float:
        """The noise of rounding to counts, where the signal stands still between moves of whole counts."""
        steps = np.abs(y[1:] - y[:-1])
        moves = steps[steps > self._floor[i] * SLIVER**2]
        if HANDFUL <= len(moves) < (1 - SLIVER) * len(steps):
            self._quantum[i] = min(self._quantum[i], moves.min())
        return self._quantum[i] / math.sqrt(12) if np.isfinite(self._quantum[i]) else 0.0

"""The delay buffer, and the regression  target = 𝒴θ + ℰ  that it gives at each event.

The printed one is Lemma 1's. The value at t − T is interpolated between stamps, which costs nothing, because
x − I_Y·θ − I_fgu is constant:

    𝒴 = I_Y(t) − I_Y(t − T),   target = x̂(t) − x̂(t − T) − (I_fgu(t) − I_fgu(t − T))

The other takes the observer's sensitivities. Run at a constant θ, it would have been at x̂ + Υθ − ζ, to first
order, and at the true θ that explains the outputs. So with e = y − Cx̂ − c:

    𝒴 = w∫φCΥ,   target = w∫φ(e + Cζ)

Eight bumps φ cover the last T, and each has its own rows. One integral over all of it would cancel most of a
periodic motion, and a stack would then owe its rank to the moves of θ̂ between its points, which holds θ̂ back.
They are smooth because a fast observer's e is a derivative of y, whose noise a sharp end would let in. An
output's weight w is √8 times the norm of its column of L, so a steady e weighs about as the printed ∫Le does.
"""

from dataclasses import dataclass

import numpy as np

from ....certificate.gains import Design, direct_injection
from ...data.blocks import Block
from ...standards import FEW, MARKED

MOTION = 12
"""A window counts only if an output ranged over this many σ. Noise alone spans about 7 in a long one."""


@dataclass(frozen=True, eq=False)
class Point:
    """One entry of a history stack: a row per state if printed, and else per bump and linear output."""

    regressor: np.ndarray
    """𝒴, with a column per parameter."""
    target: np.ndarray
    visible_error: np.ndarray
    """The size of ℰ that the observer's error in the window suggests, whatever a fit leaves of it."""
    chord_error: float
    """The share by which straight lines between the samples misjudge the outputs' motion."""


def output_weights(design: Design) -> np.ndarray:
    """w. An output that the observer all but ignores still counts as much as one that it follows within T."""
    least = np.linalg.norm(direct_injection(design.model.plant), axis=0) / design.model.window
    gains = np.linalg.norm(design.gains.L[:, : least.size], axis=0) if design.gains else 0.0
    return np.asarray(np.sqrt(FEW) * np.maximum(least, gains))


class DelayBuffer:
    """The last T seconds of the observer and its integrals, by stamp. A window spans no break in the data."""

    def __init__(self, design: Design) -> None:
        model = design.model
        self._plant, self._delay, self._slack = model.plant, model.window, 1e-6 / model.sample_rate
        self._direct, self._weights = direct_injection(model.plant), output_weights(design)
        self._by_sensitivity = model.learning.by_sensitivity
        self._angles = np.array([output.angle for output in model.outputs.values()])[model.plant.linear]
        self._columns: list[np.ndarray] = []

    def extend(self, block: Block) -> None:
        integrals, linear = block.integrals.reshape(*block.observer.shape, -1), self._plant.linear
        outputs = block.observed[:, : len(linear)] if self._by_sensitivity else block.outputs[:, linear]
        columns = [block.t, integrals, block.observer, outputs, block.state]
        if block.follows and self._columns:
            columns = [np.concatenate(pair) for pair in zip(self._columns, columns, strict=True)]
        first = max(int(np.searchsorted(columns[0], block.t[-1] - self._delay, side="right")) - 1, 0)
        self._columns = [values[first:] for values in columns]

    def point(self, noise: np.ndarray) -> Point | None:
        """The window that ends at the newest row, given the linear outputs' noise.

        None until T seconds have passed without a break, and while the outputs show nothing but noise.
        """
        if not self._columns:
            return None
        (t, _, observer, outputs, _), plant = self._columns, self._plant
        if len(t) < 3 or t[-1] - t[0] < self._delay - self._slack - MARKED * np.spacing(abs(t[-1])):
            return None
        seen = observer @ plant.C.T + plant.c
        ranged = np.nan_to_num(np.fmax.reduce(outputs) - np.fmin.reduce(outputs))
        if not (np.minimum(ranged, np.ptp(seen, axis=0)) > MOTION * noise).any():
            return None
        error, given = np.nan_to_num(outputs - seen), np.isfinite(outputs)
        error[:, self._angles] = (error[:, self._angles] + np.pi) % (2 * np.pi) - np.pi
        regression, visible = (self._sensitivity if self._by_sensitivity else self._printed)(error, given)
        if not (np.abs(regression) < 1e100).all():
            return None
        bend = _rms(np.diff(seen, 2, axis=0))
        chord_error = float(np.max(bend / np.maximum(seen.std(axis=0), bend + 1e-300))) / 12
        return Point(regression[:, :-1], regression[:, -1], visible, chord_error)

    def _printed(self, error: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[𝒴 | target], and the RMS of x̃: against the outputs, and for a hidden state against the filter."""
        t, integrals, observer, _, filtered = self._columns
        share = max(t[-1] - self._delay - t[0], 0.0) / (t[1] - t[0]) if t[1] > t[0] else 0.0
        change, moved = (rows[-1] - (rows[0] + share * (rows[1] - rows[0])) for rows in (integrals, observer))
        change[:, -1] = moved - change[:, -1]
        error = error * np.sqrt(len(t) / np.maximum(given.sum(axis=0), 1))
        hidden = _rms(filtered - observer) * ~self._plant.measured
        return change, np.maximum(_rms(error @ self._direct.T), hidden)

    def _sensitivity(self, error: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[𝒴 | target], and the size of w∫φe and of the part of it that lies between the samples."""
        t, integrals, observer, *_ = self._columns
        steps, C = np.diff(t)[:, None], self._plant.C
        # The observer saw y along a straight line, so in each step e has ∫ = h³·Cẍ/12 that no sample shows.
        turns = np.diff(np.diff(observer @ C.T, axis=0) / np.maximum(steps, self._slack), axis=0)
        between = turns * (steps[1:] ** 2 - steps[1:] * steps[:-1] + steps[:-1] ** 2) / 12
        rows, shares = (C @ integrals)[1:-1], (steps[1:] + steps[:-1]) / 2
        rows[:, :, -1] += error[1:-1]
        rows = np.dstack([rows * shares[:, :, None], error[1:-1] * shares, between])
        rows *= (given[1:-1] * self._weights)[:, :, None]
        sums = (_bumps((t[-1] - t[1:-1]) / self._delay) @ rows.reshape(len(rows), -1)).reshape(
            -1, rows.shape[2]
        )
        regression, error, between = sums[:, :-2], sums[:, -2], sums[:, -1]
        regression[:, -1] += between
        return regression, np.abs(error + between) + np.abs(between)


def _bumps(age: np.ndarray) -> np.ndarray:
    """Each φ at these shares of the window: raised cosines that overlap by half, and end at its ends."""
    place = age * (FEW + 1) - np.arange(1, FEW + 1)[:, None]
    near = np.abs(place) < 1
    return np.asarray((1 + np.cos(np.pi * place, out=np.zeros(place.shape), where=near)) / 2 * near)


def _rms(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", rows, rows) / max(len(rows), 1)))

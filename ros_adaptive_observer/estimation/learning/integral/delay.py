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
from typing import NamedTuple

import numpy as np

from ....certificate.gains import Design, direct_injection
from ...data.blocks import Block
from ...floats import TINY

BUMPS = 8
"""The number of bumps φ. The sensitivity regression has a row for each bump and each linear output."""
MIN_MOTION_SIGMAS = 12
"""A window counts only if an output ranged over this many σ. Noise alone spans about 7 in a long one."""
_MIN_WINDOW_ROWS = 3
"""A second difference takes this many rows."""
_TIME_TOLERANCE_STEPS = 1e-6
"""Times that differ by less than this count as equal."""
_STAMP_ROUNDING_ULPS = 4
"""A window may also be short by this many units in the last place of its stamps, which may be large."""
_LARGEST_ENTRY = 1e100
"""A regression with an entry beyond this comes from an observer that has diverged."""


@dataclass(frozen=True, eq=False)
class Point:
    """One entry of a history stack: a row per state if printed, and else per bump and linear output."""

    regressor: np.ndarray
    """𝒴, with the shape (rows, parameters)."""
    target: np.ndarray
    """The value that 𝒴θ should have in each row."""
    visible_error: np.ndarray
    """The size of ℰ that the observer's error in the window suggests, whatever a fit leaves of it."""
    chord_error: float
    """The share by which straight lines between the samples misjudge the outputs' motion."""


class _History(NamedTuple):
    """The rows of the last T seconds. The first lies at t − T, or just before."""

    t: np.ndarray
    integrals: np.ndarray
    """[I_Y | I_fgu] or [Υ | ζ], with the shape (rows, states, parameters + 1)."""
    observer: np.ndarray
    """The observer's x̂, with the shape (rows, states)."""
    outputs: np.ndarray
    """The linear outputs, with NaN where there is no sample."""
    filtered: np.ndarray
    """The Kalman filter's x̂."""


class _Regression(NamedTuple):
    equations: np.ndarray
    """[𝒴 | target], with the shape (rows, parameters + 1)."""
    visible_error: np.ndarray


def output_weights(design: Design) -> np.ndarray:
    """Returns w. An output that the observer all but ignores counts like one that it follows within T."""
    least = np.linalg.norm(direct_injection(design.model.plant), axis=0) / design.model.window
    gains = np.linalg.norm(design.gains.L[:, : least.size], axis=0) if design.gains else 0.0
    return np.asarray(np.sqrt(BUMPS) * np.maximum(least, gains))


class DelayBuffer:
    """The last T seconds of the observer and its integrals, by stamp. A window spans no break in the data."""

    def __init__(self, design: Design) -> None:
        model = design.model
        self._plant = model.plant
        self._delay = model.window
        self._time_tolerance = _TIME_TOLERANCE_STEPS / model.sample_rate
        self._outputs_to_states = direct_injection(model.plant)
        self._weights = output_weights(design)
        self._by_sensitivity = model.learning.by_sensitivity
        self._angles = np.array([output.angle for output in model.outputs.values()])[model.plant.linear]
        self._history: _History | None = None

    def extend(self, block: Block) -> None:
        """Adds the block's rows, and drops those that are no longer needed."""
        linear = self._plant.linear
        history = _History(
            t=block.t,
            integrals=block.integrals.reshape(*block.observer.shape, -1),
            observer=block.observer,
            outputs=block.observed[:, : len(linear)] if self._by_sensitivity else block.outputs[:, linear],
            filtered=block.state,
        )
        if block.follows and self._history is not None:
            history = _History(*(np.concatenate(pair) for pair in zip(self._history, history, strict=True)))
        first = max(int(np.searchsorted(history.t, block.t[-1] - self._delay, side="right")) - 1, 0)
        self._history = _History(*(values[first:] for values in history))

    def point(self, noise: np.ndarray) -> Point | None:
        """Returns the window that ends at the newest row, given the σ of each linear output.

        It is None until T seconds have passed without a break, and while the outputs show nothing but noise.
        """
        history = self._history
        if history is None or not self._spans_the_delay(history.t):
            return None
        predicted = history.observer @ self._plant.C.T + self._plant.c
        measured_range = np.nan_to_num(np.fmax.reduce(history.outputs) - np.fmin.reduce(history.outputs))
        motion = np.minimum(measured_range, np.ptp(predicted, axis=0))
        if not (motion > MIN_MOTION_SIGMAS * noise).any():
            return None
        error = np.nan_to_num(history.outputs - predicted)
        error[:, self._angles] = (error[:, self._angles] + np.pi) % (2 * np.pi) - np.pi
        regression = (
            self._sensitivity(history, error) if self._by_sensitivity else self._printed(history, error)
        )
        equations = regression.equations
        if not (np.abs(equations) < _LARGEST_ENTRY).all():
            return None
        return Point(equations[:, :-1], equations[:, -1], regression.visible_error, _chord_error(predicted))

    def _spans_the_delay(self, t: np.ndarray) -> bool:
        shortest = self._delay - self._time_tolerance - _STAMP_ROUNDING_ULPS * np.spacing(abs(t[-1]))
        return len(t) >= _MIN_WINDOW_ROWS and bool(t[-1] - t[0] >= shortest)

    def _printed(self, history: _History, error: np.ndarray) -> _Regression:
        """Returns Lemma 1's regression. `error` is e, with the shape (rows, outputs) and 0 for no sample.

        Its visible error is the rms of x̃: against the outputs, and for a hidden state against the filter.
        """
        t = history.t
        # t − T lies at this share of the first step.
        share = max(t[-1] - self._delay - t[0], 0.0) / (t[1] - t[0]) if t[1] > t[0] else 0.0
        equations = _change(history.integrals, share)
        equations[:, -1] = _change(history.observer, share) - equations[:, -1]
        samples = np.isfinite(history.outputs).sum(axis=0)
        error = error * np.sqrt(len(t) / np.maximum(samples, 1))  # so that its rms is over the samples alone
        of_measured = _rms(error @ self._outputs_to_states.T)
        of_hidden = np.where(self._plant.measured, 0, _rms(history.filtered - history.observer))
        return _Regression(equations, np.maximum(of_measured, of_hidden))

    def _sensitivity(self, history: _History, error: np.ndarray) -> _Regression:
        """Returns the regression on the observer's sensitivities. `error` is as for `_printed`.

        Its visible error is the size of w∫φe, plus that of the part of it that lies between the samples.
        """
        t = history.t
        C = self._plant.C
        steps = np.diff(t)[:, None]
        before, after = steps[:-1], steps[1:]
        # The observer saw y along a straight line, so in each step e has ∫ = h³·Cẍ/12 that no sample shows.
        slopes = np.diff(history.observer @ C.T, axis=0) / np.maximum(steps, self._time_tolerance)
        unsampled = np.diff(slopes, axis=0) * (after**2 - after * before + before**2) / 12

        # Each inner row's part of the integrals, with the shape (rows − 2, outputs, parameters + 3).
        seconds = (after + before) / 2
        integrands = (C @ history.integrals)[1:-1]
        integrands[:, :, -1] += error[1:-1]
        parts = np.dstack([integrands * seconds[:, :, None], error[1:-1] * seconds, unsampled])
        parts *= np.where(np.isfinite(history.outputs[1:-1]), self._weights, 0)[:, :, None]

        bumps = _bumps((t[-1] - t[1:-1]) / self._delay)
        integrals = (bumps @ parts.reshape(len(parts), -1)).reshape(-1, parts.shape[2])
        equations = integrals[:, :-2]
        sampled_error = integrals[:, -2]
        unsampled_error = integrals[:, -1]
        equations[:, -1] += unsampled_error
        return _Regression(equations, np.abs(sampled_error + unsampled_error) + np.abs(unsampled_error))


def _change(values: np.ndarray, share: float) -> np.ndarray:
    """Returns the last row less the value at that share of the way from the first row to the second."""
    return values[-1] - (values[0] + share * (values[1] - values[0]))


def _chord_error(outputs: np.ndarray) -> float:
    """Returns the largest share by which straight lines between the rows misjudge an output's motion."""
    second_difference = _rms(np.diff(outputs, 2, axis=0))
    motion = np.maximum(outputs.std(axis=0), second_difference + TINY)
    # On average, a chord misses a parabola by a twelfth of its second difference.
    return float(np.max(second_difference / motion)) / 12


def _bumps(age: np.ndarray) -> np.ndarray:
    """Returns each φ at these shares of the window, with the shape (bumps, len(age)).

    They are raised cosines that overlap by half, and end at the window's ends.
    """
    offset = age * (BUMPS + 1) - np.arange(1, BUMPS + 1)[:, None]
    inside = np.abs(offset) < 1
    cosine = np.cos(np.pi * offset, out=np.zeros(offset.shape), where=inside)
    return np.where(inside, (1 + cosine) / 2, 0)


def _rms(rows: np.ndarray) -> np.ndarray:
    """Returns the root mean square of each column."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", rows, rows) / max(len(rows), 1)))

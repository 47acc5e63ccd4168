"""What the fitted model is good for over one window: running alone, and tracking the state."""

import itertools
from dataclasses import replace

import numpy as np

from ..data.windows import sensor_noise, spread_over
from ..work import Work
from .fit import Fit
from .replayer import Noise

NOISE_SIGMAS = 3.0
"""An error within this many σ of the sensor's noise does not count against the model."""


def explained(fit: Fit) -> Work[np.ndarray]:
    """Per output: 1 less the error of running the model alone over a window, as a share of the motion.

    Error within three times the sensor's noise does not count.
    """
    problem, model = fit.problem, fit.problem.model
    length, q = round(model.window * model.sample_rate), len(fit.count)
    n, fitted = len(problem.replayer.working.states), problem.replayer.kernel_values(fit.estimate).delays
    delay = (problem.corrections.delays + fitted).max(initial=0)
    pairs = zip(itertools.pairwise(problem.windows), fit.sums.end, fit.sums.sound, strict=False)
    known = {later.first: end[:n] for (window, later), end, sound in pairs if sound and later.follows(window)}
    pieces = []
    for k, window in enumerate(spread_over(problem.windows)):
        rows = window.rows[:length].copy()
        rows[np.cumsum(rows[:, 0]) < delay, -q:] = np.nan  # inputs from before the piece are still acting
        pieces.append(
            replace(window, rows=rows, run=k, first_state=known.get(window.first, window.first_state))
        )
    sums = yield from replace(problem, handovers=()).replay_others(
        pieces, fit.estimate, Noise(fit.R, 0 * fit.noise.Q)
    )
    errors = np.where(sums.sound.all(), sums.errors.sum(axis=0), np.inf) / np.maximum(
        sums.count.sum(axis=0), 1
    )
    excess = np.maximum(errors - (NOISE_SIGMAS * sensor_noise(pieces)) ** 2, 0)
    return np.clip(1 - np.sqrt(excess / (problem.moments[2, -q:] + 1e-150)), 0, 1)

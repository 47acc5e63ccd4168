"""What the fitted model is good for over one window: running alone, and tracking the state."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ..data.windows import sensor_noise, spread_over
from ..results import FilterNoise
from ..work import Work
from .fit import Fit, start_at
from .memory_choice import candidate_memories
from .replayer import Noise

NOISE_SIGMAS = 3.0
"""An error within this many σ of the sensor's noise does not count against the model."""
MAX_WIDTH_RATIO = 2.0
"""A memory whose error bars are within this factor of the narrowest is good enough for the filter."""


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


def filter_noise(fit: Fit) -> Work[FilterNoise | None]:
    """For the published filter, which must follow the plant where the model cannot.

    So its memory is no longer than a window. It gets the longest whose error bars are nearly the narrowest,
    once they allow for the innovations' colour: a short one chases the model's errors with the hidden states.
    """
    model = fit.problem.model
    if fit.exact and not fit.problem.corrections.delays.any():
        return FilterNoise(fit.noise.R * fit.scale, fit.noise.Q * fit.scale)
    part = replace(fit.problem, windows=tuple(spread_over(fit.problem.windows)), handovers=())
    # The published filter takes the inputs at their stamps, so a delay is part of what it must follow.
    part = replace(part, corrections=replace(part.corrections, delays=0 * part.corrections.delays))
    candidates = candidate_memories(fit.problem)
    memories = [memory for memory in candidates if memory <= model.window] or candidates[:1]
    found, R = [], fit.R
    for memory in reversed(memories):
        trial = yield from start_at(part, fit.estimate, R, memory)
        if (
            trial.cost < math.inf and np.ptp(np.log(trial.R / trial.noise.R)) > 1
        ):  # the outputs' balance is off
            trial = yield from start_at(part, fit.estimate, trial.R, memory)
        if trial.cost == math.inf:
            continue
        R, colour = (
            trial.R,
            trial.autocorrelation_over(memory * trial.count.max() / max(part.seconds, 1e-300)),
        )
        variances = fit.problem.replayer.variances(trial.sums.end) * trial.scale * colour
        width = math.sqrt(np.median(variances, axis=0) @ fit.problem.replayer.working.plant.states.half**-2.0)
        found.append((width, FilterNoise(trial.noise.R * trial.scale, trial.noise.Q * trial.scale, colour)))
    least = min((width for width, _ in found), default=0.0)
    return next((noise for width, noise in found if width <= MAX_WIDTH_RATIO * least), None)

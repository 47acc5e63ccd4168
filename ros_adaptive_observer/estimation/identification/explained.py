"""How much of each output's motion the fitted model explains, when it runs alone over a window."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.windows import VARIANCE, Window, sensor_noise, spread_over
from ..floats import TINY
from ..work import Work
from .fit import Fit
from .replayer import Noise

NOISE_SIGMAS = 3.0
"""An error within this many σ of the sensor's noise does not count against the model."""


class Explained(NamedTuple):
    """Each array has an entry per output."""

    shares: np.ndarray
    """1 less the model's error, as a share of the motion."""
    model_error: np.ndarray
    """That error, as a multiple of the sensor's noise."""


def explained(fit: Fit) -> Work[Explained]:
    outputs = len(fit.count)
    pieces = _pieces(fit)
    no_process_noise = Noise(fit.R, np.zeros_like(fit.noise.Q))
    sums = yield from replace(fit.problem, handovers=()).replay_others(pieces, fit.estimate, no_process_noise)
    if not sums.sound.all():
        return Explained(np.zeros(outputs), np.full(outputs, np.inf))
    mean_squares = sums.errors.sum(axis=0) / np.maximum(sums.count.sum(axis=0), 1)
    persists = [output.correlation_time is not None for output in fit.problem.model.outputs.values()]
    noise = np.where(persists, np.sqrt(fit.R), sensor_noise(pieces))
    excess = np.maximum(mean_squares - (NOISE_SIGMAS * noise) ** 2, 0)
    motion = np.maximum(fit.problem.moments[VARIANCE, -outputs:], np.sqrt(TINY))
    shares = np.clip(1 - np.sqrt(excess / motion), 0, 1)
    return Explained(shares, np.sqrt(np.maximum(mean_squares / noise**2 - 1, 0)))


def _pieces(fit: Fit) -> list[Window]:
    """The start of each of a few windows, as a run of its own from the state that the fit found there."""
    problem = fit.problem
    length = round(problem.model.window * problem.model.sample_rate)
    states = len(problem.replayer.working.states)
    fitted = problem.replayer.kernel_values(fit.estimate).delays
    delay = (problem.corrections.delays + (fitted.inputs if fitted else 0)).max(initial=0)
    first_states = {}
    for k, (window, later) in enumerate(itertools.pairwise(problem.windows)):
        if fit.sums.sound[k] and later.follows(window):
            first_states[later.first] = fit.sums.end[k, :states]
    pieces = []
    for run, window in enumerate(spread_over(problem.windows)):
        rows = window.rows[:length].copy()
        earlier_inputs_act = np.cumsum(rows[:, 0]) < delay
        rows[earlier_inputs_act, -len(fit.count) :] = np.nan
        first_state = first_states.get(window.first, window.first_state)
        pieces.append(replace(window, rows=rows, run=run, first_state=first_state))
    return pieces

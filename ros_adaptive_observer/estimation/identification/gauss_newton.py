"""Fits z and the outputs' noise at one memory, by Gauss-Newton steps within a trust region."""

import math

import numpy as np

from ..work import Work
from .fit import LINEAR_REACH, MAX_STEP, Fit, distance, replayed, start_at
from .problem import FitProblem

MAX_ITERATIONS = 25
"""A fit that needs more is creeping along a valley, and the fit at the next memory goes on from it."""
SETTLED_GAIN_PER_SAMPLE = 1e-3
"""A short step that would lower the cost by less is taken without a replay."""
TOLERATED_RISE_PER_SAMPLE = 0.03
"""A step holds the filter's gain fixed. With the gain free, the cost may then rise by this much."""
MAX_LOG_IMBALANCE = 0.1
"""The noise is renewed once the logarithms of two outputs' R have moved apart by more than this."""
MAX_LOG_RESCALING = 1.0
"""It is also renewed once any has moved by this much. Q follows R, so less leaves the gain as it is."""
REJECTED_STEP_DIVISOR = 4
"""The trust region after a step that failed is this many times smaller than that step."""


def fitted_from(
    problem: FitProblem, z: np.ndarray, R: np.ndarray, memory: float, iterations: int = MAX_ITERATIONS
) -> Work[Fit]:
    start = yield from start_at(problem, z, R, memory)
    return (yield from descend(start, iterations))


def descend(fit: Fit, iterations: int = MAX_ITERATIONS) -> Work[Fit]:
    """The fit at which the steps from `fit` end."""
    if fit.diverged:
        return fit
    problem = fit.problem
    samples = fit.count.sum()
    radius = MAX_STEP
    last_move = np.zeros_like(fit.z)
    z_of_the_noise = fit.z
    for _ in range(iterations):
        move, gain = fit.step(radius)
        z = np.clip(fit.z + move, -1, 1)
        length = np.abs(move).max(initial=0)
        rescale = _noise_is_off(fit)
        if gain < SETTLED_GAIN_PER_SAMPLE * samples and length < LINEAR_REACH and not rescale:
            break
        noise = fit.noise
        if rescale or (fit.memory < math.inf and distance(z, z_of_the_noise) > LINEAR_REACH):
            yield None  # a bounded step and a Gramian are too much for one slice
            noise = problem.noise(z, fit.R, fit.memory)
            z_of_the_noise = z
        trial = yield from replayed(problem, z, fit.memory, noise)
        if not _no_worse(trial, fit) and noise is not fit.noise:  # the new noise may be the cause
            with_new_noise = yield from replayed(problem, fit.z, fit.memory, noise)
            if not with_new_noise.diverged:
                fit = with_new_noise
        if _no_worse(trial, fit):
            turned_back = move @ fit.total.information @ last_move < 0
            radius = length / 2 if turned_back else min(2 * radius, MAX_STEP)
            last_move = move
            fit = trial
        else:
            radius = length / REJECTED_STEP_DIVISOR
    return fit


def has_settled(fit: Fit) -> bool:
    """Whether the next step is so small that it can be trusted without a replay."""
    return fit.step().gain < SETTLED_GAIN_PER_SAMPLE * fit.count.sum()


def _noise_is_off(fit: Fit) -> bool:
    """Whether the R that the residuals show would give the filter another gain than it was run with."""
    log_ratios = np.log(fit.R / fit.noise.R)
    if np.abs(log_ratios).max() > MAX_LOG_RESCALING:
        return True
    model = fit.problem.model
    if any(one.process_noise for one in model.states.values()) or any(
        one.noise for one in model.inputs.values()
    ):
        log_ratios = np.append(log_ratios, 0)  # a declared Q does not follow R
    return bool(np.ptp(log_ratios) > MAX_LOG_IMBALANCE)


def _no_worse(trial: Fit, fit: Fit) -> bool:
    return not trial.diverged and trial.cost < fit.cost + TOLERATED_RISE_PER_SAMPLE * fit.count.sum()

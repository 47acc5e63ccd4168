"""Chooses the memory τ. θ is fitted at each candidate in turn, from the shortest up to a free run.

The cost is nearly convex at a short memory, so this order also avoids most local minima. Candidates rank
by ‖σ‖·√N, with σ from the inverse of the information: the worst bias that residuals of their size cause.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.windows import COUNT
from ..floats import TINY
from ..inference.quadratic import firm, inverse
from ..work import Work
from .fit import LINEAR_REACH, Fit, distance, start_at
from .gauss_newton import descend
from .problem import MAX_INPUT_NOISE_BIAS, FitProblem

MEMORY_RATIO = 4
"""Each candidate is this many times as long as the one before."""
MIN_SAMPLES_PER_MEMORY = 2
"""Of the fastest output."""
MAX_DETERMINED_STD = 0.2
"""In half-ranges. A direction that no candidate knows this well would make them all alike."""
MAX_BIAS_RATIO = 2.0
"""A candidate whose worst bias is within this factor of the best is nearly as good."""
MIN_COLLAPSE_RATIO = 2.0
"""A gain has collapsed only where it is this many times smaller than at another memory."""
_ON_A_BOUND = 1 - 1e-6


class Choice(NamedTuple):
    fit: Fit
    nearly_as_good: list[Fit]
    """The candidates that are nearly the best, from the shortest memory up."""


def candidate_memories(problem: FitProblem) -> list[float]:
    """From a few samples up to half the record, and then infinity, which is a free run."""
    if not problem.replayer.memory_noise.matters:
        return [math.inf]
    model = problem.model
    inputs = len(model.inputs)
    count = problem.moments[COUNT]
    # A filter sees an input's noise over a band of 1/τ, and the bias is that noise's share of the input.
    noise_share = problem.input_noise_shares.max(initial=0)
    least_samples = max(MIN_SAMPLES_PER_MEMORY, noise_share / MAX_INPUT_NOISE_BIAS)
    shortest = least_samples * problem.seconds / max(count[inputs:].max(), 1)
    memories = []
    steps = MEMORY_RATIO
    while (memory := steps / model.sample_rate) < problem.seconds / 2:
        if memory >= shortest:
            memories.append(memory)
        steps *= MEMORY_RATIO
    return [*memories, math.inf]


def fit_each(problem: FitProblem, memories: Sequence[float], z: np.ndarray, R: np.ndarray) -> Work[list[Fit]]:
    """A fit for each memory at which the filter does not diverge.

    Each starts from the result of the one before, or from `z` where that is better.
    """
    fits: list[Fit] = []
    for memory in memories:
        if not fits:
            start = yield from start_at(problem, z, R, memory)
        else:
            start = yield from start_at(problem, fits[-1].estimate, fits[-1].R, memory)
            if distance(start.z, z) > LINEAR_REACH:
                from_z = yield from start_at(problem, z, fits[-1].R, memory)
                start = min(start, from_z, key=lambda fit: fit.cost)
        if not start.diverged:
            fits.append((yield from descend(start)))
    return fits


def choose(fits: Sequence[Fit], focus: str) -> Choice:
    """`fits` are in order of memory, and `focus` is the model's `learning.focus`."""
    if fits[-1].exact:
        return Choice(fits[-1], [fits[-1]])
    biases = np.where(_has_a_collapsed_gain(fits), np.inf, _worst_biases(fits))
    good = np.flatnonzero(biases**2 <= MAX_BIAS_RATIO**2 * biases.min() ** 2).tolist()
    on_bounds = [int((np.abs(fits[k].estimate) > _ON_A_BOUND).sum()) for k in good]
    good = [k for k, count in zip(good, on_bounds, strict=True) if count == min(on_bounds)]
    good_fits = [fits[k] for k in good]
    if focus == "simulation":
        return Choice(fits[-1], good_fits)
    if focus == "prediction" or not len(fits[0].z):
        return Choice(min(fits, key=lambda fit: fit.cost), good_fits)
    return Choice(_least_error(good_fits, biases[good]), good_fits)


def _worst_biases(fits: Sequence[Fit]) -> np.ndarray:
    """They go by the data alone, since a tight prior would make them all alike."""
    informations = [fit.data.information + np.eye(len(fit.z)) for fit in fits]
    variances = 1 / np.maximum([np.linalg.eigvalsh(firm(information)) for information in informations], TINY)
    determined = variances.min(axis=0) < MAX_DETERMINED_STD**2
    if determined.any():
        variances = variances[:, determined]
    return np.sqrt(variances.sum(axis=1) * fits[0].count.max())


def _has_a_collapsed_gain(fits: Sequence[Fit]) -> np.ndarray:
    """Tells for each fit whether a parameter is far nearer to 0 than another fit allows, even at its worst.

    A model that drifts over a long memory errs least by hardly moving. Its residuals are then no larger than
    the motion, so its worst bias seems small, though nearly all of the gain is missing.
    """
    least, most = [], []
    for fit in fits:
        coordinates = fit.problem.replayer.coordinates
        theta = coordinates.theta(fit.estimate)
        variances = np.diag(inverse(fit.data.information + np.eye(len(fit.z))))
        worst_bias = np.sqrt(variances * fit.count.max()) * coordinates.slope(theta)
        least.append(np.abs(theta) - worst_bias)
        most.append(np.maximum(np.abs(theta) + worst_bias, np.abs(theta) * MIN_COLLAPSE_RATIO))
    collapsed = (np.array(most) < np.max(least, axis=0)).any(axis=1)
    return np.asarray(collapsed & ~collapsed.all())


def _least_error(fits: Sequence[Fit], biases: np.ndarray) -> Fit:
    """The fit with the least squared bias and variance. Their weighted mean stands in for the truth."""
    estimates = np.array([fit.estimate for fit in fits])
    centre = np.average(estimates, axis=0, weights=biases**-2.0)
    squared_bias = np.square(estimates - centre).sum(axis=1)
    variances = [
        bias**2 * fit.autocorrelation / fit.count.max() for fit, bias in zip(fits, biases, strict=True)
    ]
    return fits[int((squared_bias + variances).argmin())]

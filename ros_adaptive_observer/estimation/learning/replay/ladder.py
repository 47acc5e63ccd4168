"""Chooses the memory. Each rung of τ = 4ᵏ·dt, and ∞, is fitted from the one below it.

Short memories are nearly convex, so the climb also avoids most local minima. A rung's score is ‖σ‖·√N, with σ
from H⁻¹: the bias that residuals of its size could cause at worst.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...standards import MANY, MARKED, NEAR
from ...work import Work
from ..quadratic import firm
from .fit import Fit, Problem, descend, start_at

_INPUT_BIAS = 0.002
"""The relative bias from an input's declared noise that the shortest rung may have."""


def rungs(problem: Problem) -> list[float]:
    """The memories to try: from a few samples up to half the record, and a free run."""
    model, (count, _, variance) = problem.replayer.model, problem.moments
    if not problem.replayer.wander.matters:
        return [math.inf]
    seconds, inputs = problem.seconds, len(model.inputs)
    # A filter sees an input's noise over a band of 1/τ, and the bias is that noise's share of the input.
    noise = np.array([(signal.noise or 0.0) ** 2 for signal in model.inputs.values()])
    share = (noise / np.maximum(variance[:inputs], noise + 1e-300)).max(initial=0)
    shortest = max(2, share / _INPUT_BIAS) * seconds / max(count[inputs:].max(), 1)
    memories = (MARKED**k / model.sample_rate for k in range(1, MANY))
    return [*(memory for memory in memories if shortest <= memory < seconds / 2), math.inf]


def climb(problem: Problem, memories: Sequence[float], z: np.ndarray, R: np.ndarray) -> Work[list[Fit]]:
    """A fit for each memory on which the filter stays finite, from the last one or else from `z`."""
    fits: list[Fit] = []
    for memory in memories:
        fit = yield from start_at(problem, *((fits[-1].estimate, fits[-1].R) if fits else (z, R)), memory)
        if fits and np.abs(fit.z - z).max(initial=0) > NEAR:
            other = yield from start_at(problem, z, fits[-1].R, memory)
            fit = min(fit, other, key=lambda fit: fit.cost)
        if fit.cost < math.inf:
            fits.append((yield from descend(fit)))
    return fits


def scores(fits: Sequence[Fit]) -> np.ndarray:
    """They go by the data alone, as a tight prior would level them. So would an undetermined direction."""
    informations = [fit.data.information + np.eye(len(fit.z)) for fit in fits]
    variances = 1 / np.maximum([np.linalg.eigvalsh(firm(H)) for H in informations], 1e-300)
    determined = variances.min(axis=0) < MARKED * NEAR**2
    return np.sqrt(
        variances[:, determined if determined.any() else slice(None)].sum(axis=1) * fits[0].count.max()
    )


def choose(fits: Sequence[Fit], focus: str) -> tuple[Fit, list[Fit]]:
    """The rung to report, and those that are nearly as good as the best."""
    if fits[-1].exact:
        return fits[-1], [fits[-1]]
    score = scores(fits)
    near = np.flatnonzero(score**2 <= MARKED * score.min() ** 2).tolist()
    on_bounds = np.array([(np.abs(fits[k].estimate) > 1 - 1e-6).sum() for k in near])
    near = [k for k, count in zip(near, on_bounds, strict=True) if count == on_bounds.min()]
    if focus == "simulation":
        chosen = fits[-1]
    elif focus == "prediction" or not len(fits[0].z):
        chosen = min(fits, key=lambda fit: fit.cost)
    else:
        estimates = np.array([fits[k].estimate for k in near])
        centre = np.average(estimates, axis=0, weights=score[near] ** -2.0)
        # The least bias and variance, with the good rungs' mean standing in for the truth.
        variances = [score[k] ** 2 * fits[k].colour / fits[k].count.max() for k in near]
        chosen = fits[near[int((np.square(estimates - centre).sum(axis=1) + variances).argmin())]]
    return chosen, [fits[k] for k in near]

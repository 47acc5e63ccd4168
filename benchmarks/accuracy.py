"""The error and the cost of each method on each problem, from random starts."""

import contextlib
import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from . import peers
from .horizon import HorizonTuning, moving_horizon
from .problems import SIMULATED, Trial, run_product, simulated, trial

METHODS = ("product", "ekf", "ukf", "least_squares", "mhe")
FILTER_TUNINGS = [
    peers.FilterTuning(*values)
    for values in itertools.product(
        (0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2), (0, 1e-10, 1e-7, 1e-4), (1, 1e-1, 1e-2), (1, 10, 100, 1e4)
    )
]
HORIZON_TUNINGS = [
    HorizonTuning(*values) for values in itertools.product((1e-4, 1e-2), (1e-4, 1e-3, 1e-2, 1e-1))
]
PIECES = (1, 3, 6, 12)
UKF_CANDIDATES = 6
MHE_BLOCKS = {1: 5, 500: 50, 1000: 100}
"""Samples per step of the moving horizon, by sample rate."""

Method = Callable[[Trial, Any], np.ndarray]


def product(one: Trial, _: None) -> np.ndarray:
    return run_product(one.design, one.t, one.values)[0].learned.values


def attempt(method: Method, one: Trial, tuning: Any) -> np.ndarray:
    """θ̂, which is NaN where the method broke down."""
    with warnings.catch_warnings(), contextlib.suppress(np.linalg.LinAlgError, ValueError):
        warnings.simplefilter("ignore")
        return method(one, tuning)
    return np.full(len(one.truth), np.nan)


def ranked(method: Method, tunings: Sequence[Any], trials: list[Trial]) -> list[Any]:
    """The tunings, by their median error on the very trials that they will be scored on."""
    return sorted(
        tunings, key=lambda tuning: np.median([one.error(attempt(method, one, tuning)) for one in trials])
    )


def tuned(name: str, trials: list[Trial]) -> tuple[Method, Any]:
    if name == "product":
        return product, None
    if name == "least_squares":
        return peers.least_squares_fit, ranked(peers.least_squares_fit, PIECES, trials[:5])[0]
    if name == "mhe":
        method = partial(moving_horizon, block=MHE_BLOCKS[round(trials[0].model.sample_rate)])
        return method, ranked(method, HORIZON_TUNINGS, trials[:1])[0]
    best = ranked(peers.quick_ekf, FILTER_TUNINGS, trials)
    if name == "ekf":
        return peers.ekf, best[0]
    return peers.ukf, ranked(peers.ukf, best[:UKF_CANDIDATES], trials[:2])[0]


def measure(problem: str, name: str, starts: int) -> dict[str, Any]:
    trials = [trial(problem, seed) for seed in range(starts)]
    method, tuning = tuned(name, trials)
    if name in ("product", "ekf"):
        attempt(method, trials[0], tuning)  # warms the caches, as the search has done for the others
    began = time.process_time()
    estimates = [attempt(method, one, tuning) for one in trials]
    seconds = time.process_time() - began
    errors = [one.error(theta) for one, theta in zip(trials, estimates, strict=True)]
    return {
        "starts": starts,
        "median": float(np.sort(errors)[[(starts - 1) // 2, starts // 2]].mean()),
        "worst": max(errors),
        "diverged": sum(one.diverged(theta) for one, theta in zip(trials, estimates, strict=True)),
        "microseconds": 1e6 * seconds / starts / len(trials[0].t),
        "tuning": tuning,
    }


def cramer_rao(problem: str) -> float:
    """The root of the trace of the inverse Fisher information for θ, with x(0) unknown."""
    one, (source, changes) = trial(problem, 0), SIMULATED[problem]
    joint, states = peers.joint_of(one), simulated(source, one.t[-1], changes).states
    step, root = joint.one_step(True), np.zeros((0, joint.size))
    # The information's square root is carried along the true path. The plant is unstable without its
    # controller, so sensitivities to x(0) would grow beyond what doubles can resolve.
    for x, u in zip(states, one.u, strict=True):
        F = step(np.concatenate([x, one.truth]), u)[joint.size :].reshape(joint.size, -1)
        root = np.linalg.qr(np.vstack([root, joint.H / one.noise[:, None]]), "r") @ np.linalg.inv(F)
    variances = (np.linalg.inv(root) ** 2).sum(axis=1)[joint.n :]
    return float(np.sqrt((variances / (one.truth**2 if one.relative else 1)).sum()))

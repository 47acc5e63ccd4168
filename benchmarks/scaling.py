"""Offline cost against the size of the model and its rate, on chains of masses."""

import itertools
import os
import tempfile
import time
from typing import Any
from unittest import mock

import numpy as np

from ros_adaptive_observer import Estimator

from . import peers
from .plants import chain
from .problems import Trial, designed, run_product, simulated
from .speed import microseconds

CASES = [(1, 200), (2, 200), (4, 200), (6, 200), (9, 200), (20, 200), (2, 50), (2, 1000)]
SECONDS = 120


def against_the_ekf(masses: int) -> dict[str, Any]:
    text = chain(masses, 200)
    design, run = designed(text), simulated(text, SECONDS)
    assert design.model.simulation
    noise = np.array([design.model.simulation.noise[name] for name in design.model.outputs])
    one = Trial(design, run.t, run.values, run.parameters[-1], noise, relative=True)
    ours = microseconds(lambda one: run_product(design, one.t, one.values), one, 3)
    ekf = microseconds(lambda one: peers.ekf(one, peers.FilterTuning(1e-8, 0, 0.1, 1)), one, 3)
    return {"states": 2 * masses, "µs per sample": ours, "filterpy EKF": ekf, "times as fast": ekf / ours}


def measure() -> list[list[dict[str, Any]]]:
    rows = []
    for masses, rate in CASES:
        text = chain(masses, rate)
        design, run = designed(text), simulated(text, SECONDS)
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, ADAPTIVE_OBSERVER_CACHE=cache),
        ):
            times = [time.perf_counter()]
            Estimator(design)
            times.append(time.perf_counter())
            Estimator(design)
            times.append(time.perf_counter())
            learned = run_product(design, run.t, run.values)[0].learned
            times.append(time.perf_counter())
        cold, warm, whole = (later - earlier for earlier, later in itertools.pairwise(times))
        rows.append(
            {
                "states": 2 * masses,
                "parameters": 2 * masses,
                "Hz": rate,
                "first start (s)": cold,
                "later starts (s)": warm,
                "µs per sample": 1e6 * (whole - warm) / len(run.t),
                "share of a core": (whole - warm) / SECONDS,
                "worst relative error": float(abs(learned.values / run.parameters[-1] - 1).max()),
            }
        )
    return [rows, [against_the_ekf(6)]]

"""Offline cost against the size of the model and its rate, on chains of masses."""

import itertools
import os
import tempfile
import time
from typing import Any
from unittest import mock

from ros_adaptive_observer import Estimator

from .plants import chain
from .problems import designed, run_product, simulated

CASES = [(1, 200), (2, 200), (4, 200), (6, 200), (9, 200), (2, 50), (2, 1000)]
SECONDS = 120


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
    return [rows]

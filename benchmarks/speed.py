"""The whole estimator on ten minutes at 500 Hz, from arrays in memory and with a warm cache."""

import dataclasses
import os
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from . import peers
from .horizon import HorizonTuning, moving_horizon
from .problems import Trial, run_product, trial

_MHE_SAMPLES = 500


def microseconds(method: Callable[[Trial], Any], one: Trial, repeats: int) -> float:
    """Per sample: the least of several runs, after a short one that warms the caches."""
    method(head(one, 100))
    times = []
    for _ in range(repeats):
        began = time.process_time()
        method(one)
        times.append(time.process_time() - began)
    return 1e6 * min(times) / len(one.t)


def head(one: Trial, count: int) -> Trial:
    return dataclasses.replace(one, t=one.t[:count], values=one.values[:count])


def measure() -> list[list[dict[str, Any]]]:
    one = trial("paper 0.001 lasting", 0, 600)

    def product(one: Trial) -> Any:
        return run_product(one.design, one.t, one.values)[0]

    costs = {"this package, compiled": microseconds(product, one, 3)}
    with mock.patch.dict(os.environ, ADAPTIVE_OBSERVER_COMPILE="0"):
        costs["this package, interpreted"] = microseconds(product, one, 3)
    ekf = costs["filterpy EKF"] = microseconds(
        lambda one: peers.ekf(one, peers.FilterTuning(1e-8, 0, 0.1, 1)), one, 3
    )
    costs["do-mpc, a step per sample"] = microseconds(
        lambda one: moving_horizon(one, HorizonTuning(1e-2, 1e-2), 1), head(one, _MHE_SAMPLES), 1
    )
    replays = product(one).learned.details["rows_replayed"] / len(one.t)
    rows = [
        {"method": name, "µs per sample": cost, "times as fast as the EKF": ekf / cost}
        for name, cost in costs.items()
    ]
    return [rows, [{"replays per sample": replays}]]

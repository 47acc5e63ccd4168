"""The whole estimator on ten minutes at 500 Hz, with a warm cache: from arrays, and as a command."""

import dataclasses
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from . import peers
from .horizon import HorizonTuning, moving_horizon
from .problems import Trial, run_product, trial

_MHE_SAMPLES = 500
_ROUNDS = 5
_EKF_TUNING = peers.FilterTuning(1e-8, 0, 0.1, 1)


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


def command_microseconds(words: list[str], rows: int) -> float:
    """Per row: the CPU time of a whole process, from its start to its exit."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "ros_adaptive_observer", *words], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return 1e6 * (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / rows


def measure() -> list[list[dict[str, Any]]]:
    one = trial("paper 0.001 lasting", 0, 600)

    def product(one: Trial) -> Any:
        return run_product(one.design, one.t, one.values)[0]

    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        headings = ",".join(["t", *one.model.signals])
        np.savetxt(log, np.column_stack([one.t, one.values]), "%.17g", ",", header=headings, comments="")
        estimate = ["estimate", "two_state", str(log), "--summary", str(Path(folder, "summary.json"))]
        writing = [*estimate, "-o", str(Path(folder, "out.csv"))]
        methods: dict[str, Callable[[], float]] = {
            "`estimate`, from a CSV": lambda: command_microseconds(estimate, len(one.t)),
            "the same, with `-o OUT.csv`": lambda: command_microseconds(writing, len(one.t)),
            "this package from arrays, compiled": lambda: microseconds(product, one, 1),
            "filterpy EKF": lambda: microseconds(lambda one: peers.ekf(one, _EKF_TUNING), one, 1),
        }
        # They take turns, so that a slow minute of the machine does not fall on one of them alone.
        rounds = [{name: method() for name, method in methods.items()} for _ in range(_ROUNDS)]
    costs = {name: min(one_round[name] for one_round in rounds) for name in methods}
    with mock.patch.dict(os.environ, ADAPTIVE_OBSERVER_COMPILE="0"):
        costs["this package from arrays, interpreted"] = microseconds(product, one, 3)
    costs["do-mpc, a step per sample"] = microseconds(
        lambda one: moving_horizon(one, HorizonTuning(1e-2, 1e-2), 1), head(one, _MHE_SAMPLES), 1
    )
    replays = product(one).learned.details["rows_replayed"] / len(one.t)
    rows = [
        {"method": name, "µs per sample": cost, "times as fast as the EKF": costs["filterpy EKF"] / cost}
        for name, cost in sorted(costs.items(), key=lambda entry: entry[1])
    ]
    return [rows, [{"replays per sample": replays}]]

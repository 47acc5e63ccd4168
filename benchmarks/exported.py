"""A step of the C that `export` writes, beside a step of filterpy's EKF on the same samples."""

import contextlib
import ctypes
import io
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.kernels import Scan

from . import peers
from .problems import Trial, designed, run_product, simulated, trial

_DURATION = 20.0
_ROUNDS = 15
_TUNING = peers.FilterTuning(state_noise=1e-8, parameter_noise=0, first_variance=0.1, output_factor=1)
_LOOP = """
#include "two_state.h"

void run(const double *samples, long count, double dt, double *state) {
  two_state_t filter;
  two_state_init(&filter);
  for (long k = 0; k < count; ++k) two_state_step(&filter, dt, samples + 2 * k, samples + 2 * k + 1);
  memcpy(state, two_state_state(&filter), two_state_N_STATE * sizeof *state);
}
"""
"""It is compiled apart from the filter, so the compiler cannot leave out any of a step's work."""

Method = Callable[[], np.ndarray]
"""Runs through all the samples, and returns the last state."""


def exported_code(one: Trial, folder: Path) -> Method:
    """The filter with the θ̂ and the noise that it has learned from those samples."""
    estimator, _ = run_product(designed("two_state"), one.t, one.values)
    estimator.save(folder / "learned.state")
    export = ["export", "two_state", "-o", str(folder), "--state", str(folder / "learned.state")]
    with contextlib.redirect_stdout(io.StringIO()):
        if main(export) != 0:
            raise RuntimeError("`export` failed")
    (folder / "loop.c").write_text(_LOOP)
    options = ["-std=c99", "-O2", "-shared", "-fPIC", "loop.c", "two_state.c", "-lm", "-o", "loop.so"]
    subprocess.run([os.environ.get("CC", "cc"), *options], cwd=folder, check=True)
    loop = ctypes.CDLL(str(folder / "loop.so")).run
    loop.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_double, ctypes.c_void_p]
    samples = np.ascontiguousarray(one.values)

    def run() -> np.ndarray:
        state = np.zeros(len(one.model.states))
        loop(samples.ctypes.data, len(samples), 1 / one.model.sample_rate, state.ctypes.data)
        return state

    return run


def state_ekf(one: Trial) -> Method:
    """filterpy on the state alone. It is told θ, and its model and Jacobian are compiled C."""
    joint = peers.joint_of(one)
    plant = joint.plant
    n = joint.n
    following, slopes = joint.step(ca.vertcat(plant.x, one.truth), plant.u)
    carry = ca.vertcat(plant.x, ca.SX.sym("F", n * n))
    scan = Scan(carry, plant.u, ca.SX(0, 1), ca.densify(ca.vertcat(following[:n], ca.vec(slopes[:n, :n].T))))
    carries = np.zeros((2, scan.size))
    row = np.zeros((1, plant.u.numel()))
    no_constants = np.zeros(0)
    H = plant.C
    P, Q, R = joint.noises(one, _TUNING)

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u: np.ndarray) -> None:
            carries[0, :n] = self.x
            row[0] = u
            scan(carries, row, no_constants)
            self.x = carries[1, :n]
            self.F = carries[1, n:].reshape(n, n)

    def run() -> np.ndarray:
        kalman = Filter(n, len(H))
        kalman.x = one.first_guess[:n]
        kalman.P = np.diag(P[:n])
        kalman.Q = np.diag(Q[:n])
        kalman.R = np.diag(R)
        for u, y in zip(one.u, one.y, strict=True):
            kalman.update(y, lambda _: H, H.dot)
            kalman.predict(u)
        return kalman.x_post

    return run


def least_microseconds(methods: dict[str, Callable[[], Any]], steps: int) -> dict[str, float]:
    """Per step. The methods take turns, so that a busy spell of the machine meets them alike."""
    least = dict.fromkeys(methods, np.inf)
    for _ in range(_ROUNDS):
        for name, method in methods.items():
            began = time.process_time()
            method()
            least[name] = min(least[name], 1e6 * (time.process_time() - began) / steps)
    return least


def measure() -> list[list[dict[str, Any]]]:
    one = trial("paper 0.001 lasting", 0, _DURATION)
    true_state = simulated("two_state", _DURATION).states[-1]
    with tempfile.TemporaryDirectory() as folder:
        methods = {"exported C": exported_code(one, Path(folder)), "filterpy EKF on x": state_ekf(one)}
        errors = {name: float(np.abs(method() - true_state).max()) for name, method in methods.items()}
        methods["filterpy EKF on (x, θ)"] = lambda: peers.ekf(one, _TUNING)
        costs = least_microseconds(methods, len(one.t))
    rows = [
        {
            "method": name,
            "µs per step": cost,
            "times the exported step": cost / costs["exported C"],
            "error of the last state": errors.get(name, ""),
        }
        for name, cost in costs.items()
    ]
    return [rows]

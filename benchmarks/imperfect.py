"""Simulated recordings with the ordinary imperfections of a real rig, none of which is in the model."""

import casadi as ca
import numpy as np
from scipy.signal import lfilter

from ros_adaptive_observer.kernels import Scan
from ros_adaptive_observer.model.integrator import integrate
from ros_adaptive_observer.model.model import Model
from ros_adaptive_observer.simulation.simulator import simulate, whole

IMPERFECTIONS = [
    *(("delay", samples) for samples in (0.5, 1, 2, 5)),
    *(("lag", samples) for samples in (3, 10)),
    *(("repeats", times) for times in (2, 5, 10)),
    ("constant", 0.2),
    ("coloured", 0.95),
    ("quantised", 0.1),
    ("sign", -1),
    ("timeout", 10),
]
"""The load is in deviations of the input, and the count in those of the output. The first output's
sensor lags. The command is sent in bursts, and stops acting that many samples after the last."""


def recording(
    model: Model, kind: str = "clean", size: float = 0, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Stamps, and a row of the input and the outputs for each."""
    assert model.simulation
    random, clean = np.random.default_rng(seed), whole(simulate(model, None, seed))
    t, sent = clean.t, clean.values[:, 0].copy()
    acting = sent + (kind == "constant") * size * sent.std()
    if kind == "timeout":
        silent = np.arange(len(t)) % (len(t) // 7) - len(t) // 7 * 0.8
        sent[silent >= 0], last = np.nan, np.maximum.accumulate(np.where(silent < 0, np.arange(len(t)), 0))
        acting = np.where(np.arange(len(t)) - last >= size, 0, acting[last])
    halves = np.repeat(acting, 2)
    halves = np.concatenate([np.full(round(2 * size) * (kind == "delay"), acting[0]), halves])[: len(halves)]
    y = outputs_for(model, clean.states[0], clean.parameters[0], halves, size * (kind == "lag"))[::2]
    noise = random.standard_normal(y.shape)
    if kind == "coloured":
        noise = lfilter([np.sqrt(1 - size**2)], [1, -size], noise, axis=0)
    y = y + noise * [model.simulation.noise[name] for name in model.outputs]
    if kind == "quantised":
        y = np.round(y / (size * y.std(axis=0))) * size * y.std(axis=0)
    if kind == "repeats":
        y = y[np.arange(len(t)) // int(size) * int(size)]
    return t, np.column_stack([sent * (size if kind == "sign" else 1), y])


def outputs_for(
    model: Model, start: np.ndarray, theta: np.ndarray, halves: np.ndarray, lag: float
) -> np.ndarray:
    """At every half sample, for the input over each. `lag` is in samples."""
    plant, n = model.plant, len(start)
    f, h, given = plant.function(plant.f), plant.function(plant.h), ca.SX.sym("given", len(theta) + 1)
    carry, u = ca.SX.sym("carry", n + 1), ca.SX.sym("u")

    def rate(both: ca.SX, _: float) -> ca.SX:
        return ca.vertcat(f(both[:n], u, given[:-1]), given[-1] * (h(both[:n], u, given[:-1])[0] - both[n]))

    scan = Scan(carry, u, given, integrate(rate, carry, 0.5 / model.sample_rate, plant.substeps, 2))
    first = np.append(start, float(h(start, halves[0], theta)[0]))
    states = scan.run(first, halves[:-1, None], np.append(theta, lag and model.sample_rate / lag))
    y = h.map(len(halves))(states[:, :n].T, halves, theta).full().T
    y[:, 0] = states[:, n] if lag else y[:, 0]
    return y

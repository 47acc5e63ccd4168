"""Long runs through the core: nothing may become non-finite, and memory must stay flat."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ros_adaptive_observer import Estimator
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.simulation.simulator import Run, simulate

from .problems import BRIEF, designed

_LIVE_SAMPLES = 1000  # of each chunk go through the live interface


def megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def with_faults(runs: Iterator[Run]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Wild, infinite, missing, repeated and swapped samples throughout; now and then a gap or a jump back."""
    random, shift = np.random.default_rng(0), 0.0
    for run in runs:
        values, lot, order = run.values.copy(), random.random(len(run.t)), np.arange(len(run.t))
        values[lot < 0.005, 1] = random.uniform(-50, 50, (lot < 0.005).sum())
        values[(lot > 0.005) & (lot < 0.006), 1] = random.choice([np.inf, -np.inf, 1e25])
        values[lot > 0.95, 1] = np.nan
        swapped = 2 * np.flatnonzero(lot[:-1:2] < 0.02)
        order[swapped], order[swapped + 1] = swapped + 1, swapped
        order = np.repeat(order, 1 + (random.random(len(order)) < 0.01))
        fault = random.random()
        if fault < 0.05:
            order, shift = order[2500:], shift + random.choice([0, 3600])
        elif fault < 0.07:
            shift -= 100
        yield run.t[order] + shift, values[order]


def endure(name: str, chunks: Iterator[tuple[np.ndarray, np.ndarray]]) -> dict[str, Any]:
    estimator, samples, bad, memory = Estimator(designed("two_state")), 0, 0, []
    for t, values in chunks:
        for stamp, (u, y) in zip(t[:_LIVE_SAMPLES].tolist(), values[:_LIVE_SAMPLES].tolist(), strict=True):
            estimator.push_input(stamp, {"u": u})
            estimator.push_output(stamp, {"y": y})
            estimate = estimator.advance(stamp)
            estimator.learn()
            bad += not np.isfinite([*estimate.state.values(), *estimate.state_std.values()]).all()
        for trace in estimator.process(t[_LIVE_SAMPLES:], values[_LIVE_SAMPLES:]):
            parts = (trace.state, trace.state_std, trace.learned.values, trace.learned.covariance)
            bad += sum(int((~np.isfinite(part)).sum()) for part in parts)
        samples += len(t)
        memory.append(megabytes())
    truth = list(designed("two_state").model.simulation.parameters.values())
    return {
        "run": name,
        "samples": f"{samples:,}",
        "not finite": bad,
        "changes": len(estimator.learned.changes),
        "‖θ̃‖": float(np.linalg.norm(estimator.learned.values - truth)),
        "MB after a tenth": memory[len(memory) // 10],
        "MB at the end": memory[-1],
    }


def measure() -> list[list[dict[str, Any]]]:
    model = designed("two_state").model
    rest = simulate(edit_model(model, {"simulation.inputs.u": BRIEF}), 3604)
    return [
        [
            endure("4 s of motion, then an hour at rest", ((run.t, run.values) for run in rest)),
            endure("faults", with_faults(simulate(model, 20_200))),
        ]
    ]

"""Every measured rig: this package beside a SciPy free-run fit and a joint EKF."""

import contextlib
import copy
import dataclasses
import itertools
import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ros_adaptive_observer import Estimator, load_model
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.design import design_or_warn
from ros_adaptive_observer.estimation.validation import validate
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.model import Model
from ros_adaptive_observer.storage.archive import FileArchive

from .peers import FilterTuning
from .problems import DATA
from .rig_peers import Peers

T = TypeVar("T")
Table = tuple[np.ndarray, np.ndarray]
TUNINGS = [
    FilterTuning(*values)
    for values in itertools.product((0, 1e-8, 1e-5, 1e-2), (0, 1e-7), (1, 1e-2), (1, 100, 1e4))
]
SHARES = ((1.0,), (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0))
"""SciPy fits all the data at once, or ever more of it. The lower cost counts; in a tie, the quicker."""


@dataclass(frozen=True)
class Rig:
    """It is scored by `output` on its validation record, or else against the `reference` values."""

    folder: str
    model: str = "model.yaml"
    logs: tuple[str, ...] = ("train.csv",)
    output: str = ""
    reference: dict[str, float] = field(default_factory=dict)

    @property
    def source(self) -> str:
        return str(DATA / self.folder / self.model) if self.model.endswith(".yaml") else self.model


RIGS = {
    "cell": Rig("cell", output="voltage"),
    "car, linear tyres": Rig("racing_car", "linear.yaml", output="yawRate"),
    "car, saturating tyres": Rig("racing_car", "saturating.yaml", output="yawRate"),
    "pendulum": Rig("pendulum_free", "pendulum", output="angle"),
    "tclab": Rig("tclab", "tclab", output="T1"),
    "emps": Rig("emps", "emps", reference={"mass": 95.1089, "viscous": 203.5034, "coulomb": 20.3935}),
    "quadrotor, roll": Rig("crazyflie", "roll.yaml", ("roll.csv",), reference={"Tm": 0.0755, "Ixx": 1.12e-5}),
    "quadrotor, thrust": Rig("crazyflie", "thrust.yaml", ("thrust.csv",), reference={"Tm": 0.074}),
    "drivetrain": Rig(
        "drivetrain", logs=("forward.csv", "backward.csv"), reference={"kV": 0.2242, "kA": 0.0118}
    ),
    "coupled drives, small": Rig("coupled_drives", logs=("small.csv",), reference={"k": 2.00}),
    "coupled drives, large": Rig("coupled_drives", logs=("large.csv",), reference={"k": 3.03}),
}


def read(rig: Rig, name: str, model: Model) -> Table:
    table = np.genfromtxt(DATA / rig.folder / name, delimiter=",", names=True)
    return table["t"] - table["t"][0], np.column_stack([table[signal] for signal in model.signals])


def product(design: Design, recordings: list[Table]) -> Estimator:
    """As `estimate` does it."""
    with contextlib.ExitStack() as stack:
        estimators = [Estimator(design, archive=stack.enter_context(FileArchive())) for _ in recordings]
        for estimator, recording in zip(estimators, recordings, strict=True):
            for _ in itertools.chain(estimator.process(*recording), estimator.finish()):
                pass
            estimator.polish()
        if others := estimators[1:]:
            estimators[0].polish(others)
    return estimators[0]


def timed(job: Callable[[], T]) -> tuple[T, float]:
    """The CPU time of a second run, with warm caches."""
    job()
    began = time.process_time()
    return job(), time.process_time() - began


def command_seconds(rig: Rig, effects: bool) -> float:
    """The least wall time of three runs of the whole command."""
    logs = [str(DATA / rig.folder / name) for name in rig.logs]
    words = ["estimate", rig.source, *logs, "--set", f"learning.effects={str(effects).lower()}"]
    times = []
    for _ in range(3):
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "ros_adaptive_observer", *words], check=True, capture_output=True
        )
        times.append(time.perf_counter() - began)
    return min(times)


def scorer(rig: Rig, model: Model) -> Callable[[Estimator], float]:
    def distance(estimator: Estimator) -> float:
        values = dict(zip(model.parameters, estimator.learned.values, strict=True))
        return float(max(abs(values[name] / value - 1) for name, value in rig.reference.items()))

    def validation_error(estimator: Estimator) -> float:
        return validate(estimator.engine, [second], second[0][-1]).scores[rig.output]["rmse"] or math.inf

    if rig.reference:
        return distance
    second = read(rig, "validation.csv", model)
    return validation_error


def compare(name: str, rig: Rig) -> tuple[dict[str, Any], dict[str, Any]]:
    design = design_or_warn(load_model(rig.source), lambda _: None)
    model = design.model
    recordings, score = [read(rig, log, model) for log in rig.logs], scorer(rig, model)
    ours, our_seconds = timed(lambda: product(design, recordings))
    plain = product(
        dataclasses.replace(design, model=edit_model(model, {"learning.effects": False})), recordings
    )

    def score_of(theta: np.ndarray) -> float:
        """A peer's θ̂ goes through the same validation."""
        other = copy.copy(plain)
        other.engine = copy.copy(plain.engine)
        other.engine.learned = dataclasses.replace(plain.learned, values=theta)
        return score(other) if np.isfinite(theta).all() else math.inf

    peers = Peers(model, recordings)
    fits = [timed(lambda shares=shares: peers.free_run_fit(shares)) for shares in SHARES]
    least = min(cost for (_, cost), _ in fits)
    (theta, _), seconds = min((fit for fit in fits if fit[0][1] <= 1.01 * least), key=lambda fit: fit[1])
    filters = sorted(score_of(peers.ekf(tuning, plain.engine.output_noise)) for tuning in TUNINGS)
    errors = {
        "rig": name,
        "error of": rig.output or ", ".join(rig.reference),
        "this package": score(ours),
        "with no effects": score(plain),
        "SciPy": score_of(theta),
        "best EKF": filters[0],
        "median EKF": filters[len(filters) // 2],
    }
    searching, not_searching = command_seconds(rig, True), command_seconds(rig, False)
    return errors, {
        "rig": name,
        "rows": sum(len(t) for t, _ in recordings),
        "CPU (s)": our_seconds,
        "SciPy (s)": seconds,
        "ratio": our_seconds / seconds,
        "`estimate` (s)": searching,
        "with no effects (s)": not_searching,
        "factor": searching / not_searching,
    }


def measure() -> list[list[dict[str, Any]]]:
    rows = [compare(name, rig) for name, rig in RIGS.items() if (DATA / rig.folder).exists()]
    if not rows:
        sys.exit(f"{DATA} holds no measured rig; docs/data.md says where each is published.")
    return [list(table) for table in zip(*rows, strict=True)]

"""The data that every method is run on."""

import dataclasses
import functools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ros_adaptive_observer import Estimator, design_observer, load_model
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.estimation.results import Trace
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.model.model import Model
from ros_adaptive_observer.simulation.simulator import Run, simulate, whole

DATA = Path(os.environ.get("ADAPTIVE_OBSERVER_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
BRIEF = "-50*(x1 + x2) - 25*(1 + sign(4 - t))*(cos(3*t)/3 + cos(2*t)/2 - sin(3*t) - sin(2*t))"
"""The paper's controller, with a reference that is zero after 4 s."""

SIMULATED = {
    **{
        f"paper {noise:g} {kind}": ("two_state", {"simulation.noise.y": noise, **changes})
        for kind, changes in (("lasting", {}), ("brief", {"simulation.inputs.u": BRIEF}))
        for noise in (1e-4, 1e-3, 1e-2)
    },
    "arm": ("two_link_arm", {"simulation.changes": None, "simulation.parameters.payload": 1.5}),
}
MEASURED = {
    "emps": ("emps", "emps/train.csv", (95.1089, 203.5034, 20.3935, -3.1648)),
    "pendulum": ("pendulum", "pendulum_free/train.csv", (64.219, 0.06723)),
    "tclab": ("tclab", "tclab/train.csv", (5.5992939, 20.378533, 0.012958747, 0.0060915026, 20.679715)),
}
"""The model, the recording, and the values that its authors publish."""


@dataclass(frozen=True)
class Trial:
    """One start on one set of data. `design.model` has the start as its initial parameters."""

    design: Design
    t: np.ndarray
    values: np.ndarray
    truth: np.ndarray
    noise: np.ndarray
    relative: bool

    @property
    def model(self) -> Model:
        return self.design.model

    @property
    def u(self) -> np.ndarray:
        return self.values[:, : len(self.model.inputs)]

    @property
    def y(self) -> np.ndarray:
        return self.values[:, len(self.model.inputs) :]

    @property
    def first_guess(self) -> np.ndarray:
        """(x, θ): the first measurement, else the model's initial value or the middle of its range."""
        plant = self.model.plant
        x = np.array(
            [state.middle if state.initial is None else state.initial for state in self.model.states.values()]
        )
        x = x + np.linalg.pinv(plant.C) @ (self.y[0] - plant.C @ x - plant.c)
        return np.concatenate([x, [parameter.start for parameter in self.model.parameters.values()]])

    def error(self, theta: np.ndarray) -> float:
        """‖θ̃‖ on the paper's plant, and elsewhere the norm of the relative errors."""
        error = float(np.linalg.norm((theta - self.truth) / (self.truth if self.relative else 1)))
        return error if np.isfinite(error) else np.inf

    def diverged(self, theta: np.ndarray) -> bool:
        return not (np.abs(theta - self.truth) < 0.25 * self.model.plant.parameters.half).all()


@functools.cache
def designed(source: str) -> Design:
    return design_observer(parse_model(source) if "\n" in source else load_model(source))


def simulated(source: str, duration: float, changes: dict[str, object] | None = None, seed: int = 0) -> Run:
    return whole(simulate(edit_model(designed(source).model, changes or {}), duration, seed))


def random_start(source: str, seed: int) -> Design:
    design, random = designed(source), np.random.default_rng(1000 + seed)
    starts = {
        f"parameters.{name}.initial": random.uniform(*p.range) for name, p in design.model.parameters.items()
    }
    return dataclasses.replace(design, model=edit_model(design.model, starts))


def run_product(design: Design, t: np.ndarray, values: np.ndarray) -> tuple[Estimator, list[Trace]]:
    estimator = Estimator(design)
    return estimator, [*estimator.process(t, values), *estimator.finish()]


def trial(problem: str, seed: int, duration: float = 12.0) -> Trial:
    if problem in SIMULATED:
        source, changes = SIMULATED[problem]
        run = simulated(source, duration, changes, seed)
        settings = edit_model(designed(source).model, changes).simulation
        assert settings
        noise = np.array([settings.noise[name] for name in designed(source).model.outputs])
        return Trial(
            random_start(source, seed), run.t, run.values, run.parameters[-1], noise, source != "two_state"
        )
    source, _, published = MEASURED[problem]
    t, values, noise = _recording(problem)
    return Trial(random_start(source, seed), t, values, np.array(published), noise, True)


def available() -> list[str]:
    return [*SIMULATED, *(name for name, (_, path, _) in MEASURED.items() if (DATA / path).exists())]


@functools.cache
def _recording(problem: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    source, path, _ = MEASURED[problem]
    table = np.loadtxt(DATA / path, delimiter=",", skiprows=1)
    t, values = table[:, 0], table[:, 1 : 1 + len(designed(source).model.signals)]
    return t, values, run_product(designed(source), t, values)[0].output_noise

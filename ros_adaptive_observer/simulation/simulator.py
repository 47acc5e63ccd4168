"""Integrates a model's `simulation` section. Inputs are sampled at `sample_rate` and held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..kernels import Layout, Scan
from ..model.checks import input_laws
from ..model.errors import InputError
from ..model.integrator import integrate
from ..model.plant import column
from ..model.spec import Model, Simulation

MAX_SAMPLES = 100_000_000
_REFINEMENT = 4  # finer steps than the estimator's, so that the two do not share an integration error
_CHUNK = 16_384


@dataclass(frozen=True, eq=False)
class Run:
    """A row per sample. `values` has the columns of `model.signals`, with NaN for a lost output."""

    t: np.ndarray
    values: np.ndarray
    states: np.ndarray
    parameters: np.ndarray


def simulation_of(model: Model) -> Simulation:
    if model.simulation is None:
        raise InputError(
            f"{model.source}: simulation: missing. Add a `simulation` section with the true parameters and "
            "the inputs; the bundled two_state has one."
        )
    return model.simulation


class Simulator:
    """`external` names the inputs that have no expression, and that the caller supplies."""

    def __init__(self, model: Model, seed: int = 0) -> None:
        self.model, self.settings, self._seed = model, simulation_of(model), seed
        self.external = [name for name in model.inputs if name not in self.settings.inputs]
        self._at = Layout(next=len(model.states), x=len(model.states), values=len(model.signals))
        self._scan = self._build()
        self._noise = np.array([self.settings.noise.get(name, 0.0) for name in model.signals])
        self._count = np.array([self.settings.quantisation.get(name, 0.0) for name in model.signals])
        self.reset()

    def reset(self) -> None:
        self.samples = 0
        self._random, self._losses = map(np.random.default_rng, np.random.SeedSequence(self._seed).spawn(2))
        self._carry = np.zeros(self._at.size)
        self._carry[self._at["next"]] = [
            self.settings.initial.get(name, state.middle) for name, state in self.model.states.items()
        ]

    def run(self, count: int, external: "np.ndarray | list[float] | None" = None) -> Run:
        """The next `count` samples. `external` holds the external inputs: one row, or one per sample."""
        model, at = self.model, self._at
        t = (self.samples + np.arange(count)) / model.sample_rate
        theta = self._parameters(t)
        given = np.broadcast_to(0.0 if external is None else external, (count, len(self.external)))
        carries = self._scan.run(self._carry, np.column_stack([t, theta, given]), np.zeros(0))[1:]
        broken = ~(np.abs(carries[:, at["x"].start :]) < 1e30).all(axis=1)
        if broken.any():
            raise InputError(
                f"{model.source}: simulation: the plant blows up or is undefined at t = {t[broken.argmax()]:g} s. "
                "Check the true parameters and the inputs, or raise sample_rate."
            )
        self._carry, self.samples = carries[-1], self.samples + count
        return Run(t, self._measured(carries[:, at["values"]]), carries[:, at["x"]].copy(), theta)

    def _parameters(self, t: np.ndarray) -> np.ndarray:
        names = list(self.model.parameters)
        theta = np.tile([self.settings.parameters[name] for name in names], (len(t), 1))
        for change in sorted(self.settings.changes, key=lambda change: change.at):
            share = np.clip((t - change.at) / change.over, 0, 1) if change.over else t >= change.at
            for name, value in change.parameters.items():
                theta[:, names.index(name)] += share * (value - theta[:, names.index(name)])
        return theta

    def _measured(self, exact: np.ndarray) -> np.ndarray:
        values, inputs = (
            exact + self._noise * self._random.standard_normal(exact.shape),
            len(self.model.inputs),
        )
        if self._count.any():
            counted = self._count > 0
            values[:, counted] = np.round(values[:, counted] / self._count[counted]) * self._count[counted]
        if self.settings.loss:
            values[self._losses.random(len(values)) < self.settings.loss, inputs:] = np.nan
        return values

    def _build(self) -> Scan:
        model, plant = self.model, self.model.plant
        carry, old = self._at.symbols()
        row, given = Layout(t=1, theta=len(model.parameters), u=len(self.external)).symbols()
        t, x, theta = ca.SX.sym("t"), old["next"], given["theta"]
        laws = input_laws(model, t)
        u = column([laws.get(name, plant.symbols[name]) for name in model.inputs])
        supplied = column([plant.symbols[name] for name in self.external])
        u = ca.Function("inputs", [t, plant.x, supplied, plant.theta], [u])(given["t"], x, given["u"], theta)
        f = plant.function(plant.f)
        following = integrate(
            lambda x, _: f(x, u, theta), x, 1 / model.sample_rate, plant.substeps, _REFINEMENT
        )
        values = ca.vertcat(u, plant.at(plant.h, x, u, theta))
        return Scan(carry, row, ca.SX(0, 1), self._at.pack({"next": following, "x": x, "values": values}))


def simulate(model: Model, duration: float | None = None, seed: int = 0) -> Iterator[Run]:
    """The samples from t = 0 to `duration`, in chunks."""
    duration = simulation_of(model).duration if duration is None else duration
    if not 0 < duration * model.sample_rate <= MAX_SAMPLES:
        raise InputError(f"the duration must be above 0, and give at most {MAX_SAMPLES:,} samples.")
    simulator, count = Simulator(model, seed), math.floor(duration * model.sample_rate + 1e-6) + 1
    if simulator.external:
        raise InputError(
            f"{model.source}: simulation.inputs.{simulator.external[0]}: missing. Without a node there is no "
            "topic to read it from, so give an expression."
        )
    return (simulator.run(min(_CHUNK, count - done)) for done in range(0, count, _CHUNK))

"""Integrates a model's `simulation` section. Inputs are sampled at `sample_rate` and held."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields

import casadi as ca
import numpy as np

from ..kernels import Layout, Scan
from ..model.checks import input_laws
from ..model.errors import InputError
from ..model.friction import Friction
from ..model.model import Model
from ..model.plant import column
from ..model.robot.spec import RobotModel, RobotSimulation
from ..model.sensors import sensed, sensor_state_count, settled
from ..model.spec import Simulation
from .robot import robot_scan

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
        self._names = model.term_names
        self._shown = [self._names.index(name) for name in model.parameters]
        self._at = Layout(
            x=len(model.states),
            sensors=sensor_state_count(model),
            values=len(model.signals),
            theta=len(self._names),
        )
        if isinstance(model, RobotModel) and isinstance(self.settings, RobotSimulation):
            self._scan = robot_scan(model, self.settings, self._at)
        else:
            self._scan = self._build()
        self._noise = np.array([self.settings.noise.get(name, 0.0) for name in model.signals])
        self._count = np.array([self.settings.quantisation.get(name, 0.0) for name in model.signals])
        self.reset()

    def reset(self) -> None:
        self.samples = 0
        self._random, self._losses = map(np.random.default_rng, np.random.SeedSequence(self._seed).spawn(2))
        self._last_errors: dict[int, float] = {}
        self._carry = np.zeros(self._at.size)
        self._carry[self._at["x"]] = [
            self.settings.initial.get(name, state.middle) for name, state in self.model.states.items()
        ]

    def run(self, count: int, past: Sequence[float] = (), present: Sequence[float] = ()) -> Run:
        """The next `count` samples. The external inputs have the mean `past` over the step that leads to
        a sample, and the value `present` at it."""
        model, at = self.model, self._at
        t = (self.samples + np.arange(count)) / model.sample_rate
        theta, given = self._parameters(t), np.tile([*past, *present], (count, 1))
        carries = self._scan.run(self._carry, np.column_stack([t, theta, given]), np.zeros(0))[1:]
        broken = ~(np.abs(carries) < 1e30).all(axis=1)
        if broken.any():
            raise InputError(
                f"{model.source}: simulation: the plant blows up or is undefined at "
                f"t = {t[broken.argmax()]:g} s. Check the parameters and the inputs, or raise sample_rate."
            )
        self._carry, self.samples = carries[-1], self.samples + count
        states = carries[:, at["x"]].copy()
        angles = [state.angle for state in model.states.values()]
        states[:, angles] = (states[:, angles] + math.pi) % (2 * math.pi) - math.pi
        return Run(t, self._measured(carries[:, at["values"]]), states, theta[:, self._shown])

    def _parameters(self, t: np.ndarray) -> np.ndarray:
        names = self._names
        theta = np.tile([self.settings.parameters[name] for name in names], (len(t), 1))
        for change in sorted(self.settings.changes, key=lambda change: change.at):
            share = np.clip((t - change.at) / change.over, 0, 1) if change.over else t >= change.at
            for name, value in change.parameters.items():
                theta[:, names.index(name)] += share * (value - theta[:, names.index(name)])
        return theta

    def _measured(self, exact: np.ndarray) -> np.ndarray:
        inputs = len(self.model.inputs)
        values = exact + self._noise * self._errors(exact.shape)
        if self._count.any():
            counted = self._count > 0
            values[:, counted] = np.round(values[:, counted] / self._count[counted]) * self._count[counted]
        if self.settings.loss:
            values[self._losses.random(len(values)) < self.settings.loss, inputs:] = np.nan
        return values

    def _errors(self, shape: tuple[int, ...]) -> np.ndarray:
        """Each has a variance of 1. It persists where the output has a `correlation_time`."""
        errors = self._random.standard_normal(shape)
        for k, output in enumerate(self.model.outputs.values(), len(self.model.inputs)):
            if output.correlation_time:
                from scipy.signal import lfilter  # slow to import

                kept = math.exp(-1 / (output.correlation_time * self.model.sample_rate))
                last = self._last_errors.get(k, errors[0, k])
                errors[:, k] = lfilter([math.sqrt(1 - kept**2)], [1, -kept], errors[:, k], zi=[kept * last])[
                    0
                ]
                self._last_errors[k] = errors[-1, k]
        return errors

    def _build(self) -> Scan:
        model, plant, larger = self.model, self.model.plant, sensed(self.model).plant
        carry, old = self._at.symbols()
        outside = len(self.external)
        row, given = Layout(t=1, theta=len(model.parameters), past=outside, present=outside).symbols()
        held = old["values"][: len(model.inputs), 0]
        friction = Friction(larger)
        f = ca.Function("rate", [larger.x, larger.u, larger.theta, friction.signs], [friction.f])
        for k, name in enumerate(self.external):
            held[list(model.inputs).index(name)] = given["past"][k]
        dt, both, t = 1 / model.sample_rate, ca.vertcat(old["x"], old["sensors"]), ca.SX.sym("t")
        stepped = friction.integrate(
            lambda x, _, signs: f(x, held, old["theta"], signs), both, dt, _REFINEMENT
        )
        x = ca.if_else(given["t"] > 0, stepped[: len(model.states)], old["x"])
        laws, supplied = input_laws(model, t), column([plant.symbols[name] for name in self.external])
        u = column([laws.get(name, plant.symbols[name]) for name in model.inputs])
        u = ca.Function("inputs", [t, plant.x, supplied, plant.theta], [u])(
            given["t"], x, given["present"], given["theta"]
        )
        both = ca.if_else(given["t"] > 0, stepped, settled(model)(x, u, given["theta"]))
        values = ca.vertcat(u, larger.at(larger.h, both, u, given["theta"]))
        new = {"x": x, "sensors": both[len(model.states) :, 0], "values": values, "theta": given["theta"]}
        return Scan(carry, row, ca.SX(0, 1), self._at.pack(new))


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


def whole(runs: Iterable[Run]) -> Run:
    parts = list(runs)
    return Run(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Run)))

"""Simulated recordings with a term that the model lacks, of each kind that the search knows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.model import Model
from ros_adaptive_observer.model.plant import dependencies
from ros_adaptive_observer.simulation.simulator import Run, simulate, whole

from .faults import faulty_recording
from .imperfect import outputs_for
from .plants import PLANTS

REVERSING = ("spring", "joint", "motor", "circuit", "ship", "car", "base", "cell")
"""Their inputs pass through 0."""
WITH_A_SPEED = ("spring", "joint", "motor", "circuit", "ship", "base")
"""They have a state that reverses and is in its own equation."""


class Missing(NamedTuple):
    kind: str
    """As the search should name it."""
    plants: tuple[str, ...]
    recording: Callable[[Model, int], tuple[np.ndarray, np.ndarray]]
    """From the model and a seed: stamps, and a row of the input and the outputs for each."""


def _fault(name: str) -> Callable[[Model, int], tuple[np.ndarray, np.ndarray]]:
    return lambda model, seed: faulty_recording(model, name, seed)


def _noisy(model: Model, clean: Run, y: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    assert model.simulation
    sigmas = [model.simulation.noise[name] for name in model.outputs]
    y = y + sigmas * np.random.default_rng(seed).standard_normal(y.shape)
    return clean.t, np.column_stack([clean.values[:, 0], y])


def _outputs(model: Model, clean: Run, acting: np.ndarray) -> np.ndarray:
    return outputs_for(model, clean.states[0], clean.parameters[0], np.repeat(acting, 2), 0)[::2]


def _squared_input(model: Model, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The gain is 30% greater at the input's extreme."""
    clean = whole(simulate(model, None, seed))
    u = clean.values[:, 0]
    return _noisy(model, clean, _outputs(model, clean, u + 0.3 * u * np.abs(u) / np.abs(u).max()), seed)


def _saturation(model: Model, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The input acts only up to 70% of the way from its mean to either extreme."""
    clean = whole(simulate(model, None, seed))
    u = clean.values[:, 0]
    low, high = u.mean() + 0.7 * (np.array([u.min(), u.max()]) - u.mean())
    return _noisy(model, clean, _outputs(model, clean, np.clip(u, low, high)), seed)


def _offset(model: Model, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The first output reads 0.2 deviations too high."""
    clean = whole(simulate(model, None, seed))
    y = _outputs(model, clean, clean.values[:, 0])
    y[:, 0] += 0.2 * y[:, 0].std()
    return _noisy(model, clean, y, seed)


def _term(shape: str) -> Callable[[Model, int], tuple[np.ndarray, np.ndarray]]:
    """A term in the first equation that has its own state, which opposes that state.

    `shape` is of {x}, the state, and {z}, the same over its RMS. It is in tenths of the rate's deviation.
    """

    def recording(model: Model, seed: int) -> tuple[np.ndarray, np.ndarray]:
        plant = model.plant
        clean = whole(simulate(model, None, seed))
        place = int(np.diag(dependencies(plant.f, plant.x)).argmax())
        name = list(model.states)[place]
        x = clean.states[:, place]
        rate = np.diff(x).std() * model.sample_rate
        term = shape.format(x=name, z=f"({name}/{np.sqrt(np.mean(x**2))})")
        equation = f"{model.dynamics[name].equation} - {0.1 * rate}*{term}"
        run = whole(simulate(edit_model(model, {f"dynamics.{name}": equation}), None, seed))
        return run.t, run.values

    return recording


MISSING = {
    "dead band": Missing("deadband", REVERSING, _fault("dead band")),
    "saturation": Missing("saturation", tuple(PLANTS), _saturation),
    "backlash": Missing("backlash", tuple(PLANTS), _fault("backlash")),
    "offset": Missing(
        "offset",
        ("spring", "joint", "motor", "circuit", "heater", "tanks", "car", "reactor", "base"),
        _offset,
    ),
    "u·|u|": Missing("term", tuple(PLANTS), _squared_input),
    "dry friction": Missing("term", WITH_A_SPEED, _term("sign({x})")),
    "Stribeck friction": Missing("term", WITH_A_SPEED, _term("sign({x})*(1 + exp(-({z}/0.4)**2))")),
    "drag": Missing("term", WITH_A_SPEED, _term("{z}*abs({z})")),
    "a cube": Missing("term", tuple(name for name in PLANTS if name != "ship"), _term("{z}**3")),
}

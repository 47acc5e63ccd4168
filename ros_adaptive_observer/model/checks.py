"""The checks that span several keys of a model file."""

import itertools
from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np

from .errors import InputError, suggest
from .expressions import FUNCTIONS, UNRESERVED_FUNCTIONS, parse_expression
from .model import Model
from .odometry import check_publishing
from .schema import keys_of
from .spec import LearningSettings, Simulation

WINDOW_SAMPLES = (5, 100_000)
_RESERVED = {"pi", "t", "and", "or", "not", *FUNCTIONS} - set(UNRESERVED_FUNCTIONS)


def check_model(model: Model) -> None:
    _check_names(model)
    for name, table in model.tables.items():
        if len(table.x) != len(table.y) or len(table.x) < 2:
            raise InputError(f"tables.{name}: x and y need the same number of points, at least two.")
        if any(a >= b for a, b in itertools.pairwise(table.x)):
            raise InputError(f"tables.{name}.x: must rise from each point to the next.")
    for name, parameter in model.parameters.items():
        if not parameter.range[0] <= parameter.start <= parameter.range[1]:
            raise InputError(f"parameters.{name}.initial: {parameter.start:g} is outside its range.")
    for name, state in model.states.items():
        if state.std is not None and state.initial is None:
            raise InputError(f"states.{name}.std: needs an `initial`, whose standard deviation it is.")
    for name, signal in model.signals.items():
        if signal.scale == 0:
            section = "inputs" if name in model.inputs else "outputs"
            raise InputError(f"{section}.{name}.scale: 0 would erase the signal.")
    _check_equations(model)
    _check_gains(model)
    _check_learning(model)
    check_publishing(model)
    if model.simulation:
        _check_simulation(model, model.simulation)


def _known(path: str, names: Iterable[str], declared: Iterable[str], kind: str) -> None:
    for name in names:
        if name not in declared:
            raise InputError(f"{path}.{name}: there is no such {kind}. {suggest(name, declared)}")


def _check_names(model: Model) -> None:
    for section in ("states", "outputs"):
        if not getattr(model, section):
            raise InputError(f"{section}: empty. A model needs at least one.")
    owners: dict[str, str] = {}
    for section in ("states", "inputs", "parameters", "constants", "tables", "definitions"):
        for name in getattr(model, section):
            if name in _RESERVED:
                raise InputError(f"{section}.{name}: expressions reserve this name. Choose another.")
            if owners.setdefault(name, section) != section:
                raise InputError(f"{section}.{name}: already declared under {owners[name]!r}. Rename one.")
    # An output may share a state's name, and a derived quantity a definition's: they share no file or topic.
    for section, rivals in (("outputs", ("inputs",)), ("derived", ("states", "parameters"))):
        for name in getattr(model, section):
            if name == "t" or owners.get(name) in rivals:
                raise InputError(f"{section}.{name}: this name is taken by {owners.get(name, 'the time')}.")
    _check_suffixes(model)
    _known("dynamics", model.dynamics, model.states, "state")
    for name in model.states:
        if name not in model.dynamics:
            raise InputError(f"dynamics.{name}: missing. Give the time derivative of each state.")


def _check_suffixes(model: Model) -> None:
    """Tables use some endings of names for columns of their own."""
    columns = [*model.states, *model.parameters, *model.derived]
    for name in columns:
        if name.endswith("_std") and name[:-4] in columns:
            raise InputError(f"{name}: this name is taken by the error bar of {name[:-4]}. Choose another.")
    for name in model.signals:
        if name.endswith("_true"):
            raise InputError(f"{name}: names that end in _true are kept for simulated truth. Choose another.")


def _check_equations(model: Model) -> None:
    plant = model.plant
    for section, names, expression in (
        ("dynamics", model.states, plant.f),
        ("outputs", model.outputs, plant.h),
    ):
        for name, defined in zip(names, np.isfinite(plant.probe(expression)).any(axis=0), strict=True):
            if not defined:
                raise InputError(f"{section}.{name}: infinite or undefined all over the declared ranges.")


def _check_gains(model: Model) -> None:
    if model.observer.gains is None:
        return
    rows, columns = len(model.states), len(model.plant.linear)
    for name in keys_of(model.observer.gains):
        matrix = getattr(model.observer.gains, name)
        widths = {columns, len(model.outputs) if name == "L" else columns}
        if matrix is not None and (len(matrix) != rows or set(map(len, matrix)) not in ({w} for w in widths)):
            raise InputError(
                f"observer.gains.{name}: expected {rows} rows (one per state) of {columns} "
                "(one per output that is linear in the states)"
                + (f", or of {len(model.outputs)} (one per output)." if len(widths) > 1 else ".")
            )


def _check_learning(model: Model) -> None:
    learning = model.learning
    for name, field in keys_of(LearningSettings).items():
        method = field.metadata.get("method", learning.method)
        if method != learning.method and getattr(learning, name) != field.default:
            raise InputError(f"learning.{name}: belongs to 'method: {method}'. Set that, or remove this key.")
    fewest, most = WINDOW_SAMPLES
    if not fewest <= round(model.window * model.sample_rate) <= most:
        raise InputError(f"learning.window: must span {fewest} to {most:,} samples at this sample_rate.")
    if model.event_period > model.window:
        raise InputError(f"learning.event_period: must be no longer than the window, {model.window:g} s.")
    if len(learning.initial_gain) not in (1, len(model.parameters)):
        raise InputError("learning.initial_gain: give one number, or one per parameter.")


def _check_simulation(model: Model, simulation: Simulation) -> None:
    _known("simulation.parameters", simulation.parameters, model.parameters, "parameter")
    _known("simulation.initial", simulation.initial, model.states, "state")
    _known("simulation.inputs", simulation.inputs, model.inputs, "input")
    _known("simulation.noise", simulation.noise, model.signals, "output or input")
    _known("simulation.quantisation", simulation.quantisation, model.outputs, "output")
    for index, change in enumerate(simulation.changes):
        _known(f"simulation.changes[{index}].parameters", change.parameters, model.parameters, "parameter")
    for name in model.parameters:
        if name not in simulation.parameters:
            raise InputError(f"simulation.parameters.{name}: missing. Give each parameter's true value.")
    input_laws(model, ca.SX.sym("t"))


def input_laws(model: Model, t: Any) -> dict[str, Any]:
    """The simulation's input expressions, of the symbol `t` and the plant's symbols."""
    plant, laws = model.plant, {}
    for name, text in (model.simulation.inputs if model.simulation else {}).items():
        path = f"simulation.inputs.{name}"
        laws[name] = parse_expression(text, path, {**plant.symbols, "t": t}, plant.functions)
        if ca.depends_on(laws[name], plant.u):
            raise InputError(f"{path}: an input cannot depend on an input. Use t and the states.")
    return laws

"""The keys of a model that can change without a new design: its wiring, its units and its simulation."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from .model import Model
from .publish import BesideOdom
from .robot.spec import Robot, RobotModel, per_joint
from .schema import keys_of
from .spec import Simulation, StampField
from .valid import Valid


class MovableKey(NamedTuple):
    path: str
    """Dotted, as in `outputs.angle.topic`."""
    value: Any
    """An empty text where the model gives none."""
    field: Any
    """Its declaration, with its check and its description."""


def movable_keys(model: Model, with_simulation: bool) -> Iterator[MovableKey]:
    if isinstance(model, RobotModel):
        yield from _of_a_robot(model, with_simulation)
        return
    yield from _wiring_and_units(model)
    if odometry := model.publish.odometry:
        for key in ("topic", "frame", "child_frame"):
            yield MovableKey(f"publish.odometry.{key}", getattr(odometry, key), keys_of(odometry)[key])
        for key, field in keys_of(BesideOdom).items() if isinstance(odometry.tf, BesideOdom) else ():
            yield MovableKey(f"publish.odometry.tf.{key}", getattr(odometry.tf, key), field)
    if with_simulation:
        yield from _simulation(model)


def _of_a_robot(model: RobotModel, with_simulation: bool) -> Iterator[MovableKey]:
    scale = per_joint(model.robot.effort_scale, model.joints, "robot.effort_scale", 1.0)
    yield MovableKey("robot.topic", model.robot.topic, keys_of(Robot)["topic"])
    yield MovableKey("robot.effort_scale", scale, keys_of(Robot)["effort_scale"])
    if with_simulation:
        for key in ("loss", "delay", "jitter"):
            value = getattr(model.simulation or Simulation(), key)
            yield MovableKey(f"simulation.{key}", value, keys_of(Simulation)[key])


def _wiring_and_units(model: Model) -> Iterator[MovableKey]:
    for section in ("states", "inputs", "parameters", "outputs", "derived"):
        for name, quantity in getattr(model, section).items():
            for key, field in keys_of(quantity).items():
                if field.metadata.get("identity", True):
                    continue
                path = f"{section}.{name}.{key}"
                value = getattr(quantity, key)
                if key == "valid":
                    yield from _valid(path, value, field)
                    continue
                if key == "stamp":
                    for part, inner in keys_of(StampField).items():
                        yield MovableKey(f"{path}.{part}", getattr(value, part, ""), inner)
                if isinstance(value, tuple):
                    value = list(value)
                yield MovableKey(path, "" if value is None or isinstance(value, StampField) else value, field)


def _valid(path: str, valid: Valid | None, field: Any) -> Iterator[MovableKey]:
    """A ROS parameter cannot be a mapping, so the codes have a key of their own."""
    yield MovableKey(path, [valid.low, valid.high] if valid and not valid.codes else "", field)
    yield MovableKey(f"{path}.not", list(valid.codes) if valid and valid.codes else "", field)


def _simulation(model: Model) -> Iterator[MovableKey]:
    names_by_key: dict[str, Iterable[str]] = {
        "parameters": model.parameters,
        "initial": model.states,
        "inputs": model.inputs,
        "noise": model.signals,
        "quantisation": model.outputs,
    }
    for key, field in keys_of(Simulation).items():
        value = getattr(model.simulation or Simulation(), key)
        if key in names_by_key:
            for name in names_by_key[key]:
                yield MovableKey(f"simulation.{key}.{name}", value.get(name, ""), field)
        elif key != "changes":
            yield MovableKey(f"simulation.{key}", value, field)

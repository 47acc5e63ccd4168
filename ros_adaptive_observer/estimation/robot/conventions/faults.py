"""The kinds of disagreement between a robot's driver and its URDF, and the candidates that are tried."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ....model.robot.spec import RobotModel
from .reading import Reading

QUARTER_TURN = math.pi / 2
ANGLE_UNITS = {math.pi / 180: "degrees", 2 * math.pi: "turns"}
LENGTH_UNITS = {1e-3: "millimetres"}
"""Each unit by its size in radians or metres."""
MIN_WRONG_SCALE = 2.0
"""Efforts that are off by less than this factor may as well show links that are heavier or lighter."""
MAX_EFFORT_SCALE = 100.0
"""No drive gives more N m per A. Beyond it, a scale would only hide the links, and with them any fault."""
_ZEROS = [k * QUARTER_TURN / 2 for k in (-3, -2, -1, 1, 2, 3, 4)] + [-0.2, 0.2]
_SCALES = [10 ** (k / 2) for k in range(-8, 5) if k]
_OWN_SCALES = [0.1, 0.3, 3.0, 10.0]
"""These are first guesses. The search refines the best."""


class Kind(Enum):
    """Each value is the kind of the problem that reports it."""

    NO_GRAVITY = "gravity_left_out"
    NO_LOAD = "load_left_out"
    GRAVITY_DIRECTION = "effort_gravity"
    REVERSED = "axis_reversed"
    POSITION_SIGN = "position_sign"
    ZERO = "zero_differs"
    UNIT = "position_unit"
    SIGN = "effort_sign"
    SCALE = "effort_scale"
    DELAY = "delay"


@dataclass(frozen=True)
class Fault:
    kind: Kind
    joints: tuple[int, ...]
    size: float = 0.0
    """The zero in radians, the unit, the factor that the efforts need, or the delay in seconds."""
    direction: tuple[float, ...] = ()
    """Of gravity."""

    def replaces(self, other: "Fault") -> bool:
        return (self.kind, self.joints) == (other.kind, other.joints)


Faults = tuple[Fault, ...]


def reading_under(model: RobotModel, faults: Iterable[Fault]) -> Reading:
    """Returns the reading that mends these faults."""
    reading = Reading.as_declared(model)
    for fault in faults:
        joints = list(fault.joints)
        if fault.kind in (Kind.REVERSED, Kind.POSITION_SIGN):
            reading.position_scale[joints] *= -1
        if fault.kind in (Kind.REVERSED, Kind.SIGN):
            reading.effort_scale[joints] *= -1
        match fault.kind:
            case Kind.NO_GRAVITY if len(joints) == len(model.joints):
                reading.gravity[:] = 0
            case Kind.NO_GRAVITY:
                reading.without_gravity[joints] = True
            case Kind.NO_LOAD:
                reading.without_load[joints] = True
            case Kind.GRAVITY_DIRECTION:
                reading.gravity = np.linalg.norm(reading.gravity) * np.array(fault.direction)
            case Kind.ZERO:
                reading.zero[joints] += fault.size
            case Kind.UNIT:
                reading.position_scale[joints] *= fault.size
            case Kind.SCALE:
                reading.effort_scale[joints] *= fault.size
            case Kind.DELAY:
                reading.delay[joints] += fault.size
    return reading


def candidates(model: RobotModel) -> Iterator[Faults]:
    """Yields each fault of the whole arm and then of each joint, but for delays. A few come in pairs."""
    every = tuple(range(len(model.joints)))
    slides = tuple(k for k in every if model.tree.joints[k].kind == "prismatic")
    turns = tuple(k for k in every if k not in slides)
    yield (Fault(Kind.NO_GRAVITY, every),)
    yield (Fault(Kind.SIGN, every),)
    for direction in (*np.eye(3), *-np.eye(3)):
        yield (Fault(Kind.GRAVITY_DIRECTION, every, direction=tuple(direction.tolist())),)
    for scale in _SCALES:
        yield (Fault(Kind.SCALE, every, scale),)
        yield Fault(Kind.SIGN, every), Fault(Kind.SCALE, every, scale)
    for joints, units in ((turns, ANGLE_UNITS), (slides, LENGTH_UNITS)):
        for unit in units if joints else ():
            yield (Fault(Kind.UNIT, joints, unit),)
    for k in every:
        yield from _of_one_joint(k, k in slides, has_others=len(every) > 1)


def _of_one_joint(joint: int, slides: bool, has_others: bool) -> Iterator[Faults]:
    own = (joint,)
    reversed_axis = Fault(Kind.REVERSED, own)
    yield (Fault(Kind.NO_GRAVITY, own),)
    if has_others:
        yield (Fault(Kind.NO_LOAD, own),)
        yield from ((Fault(Kind.SCALE, own, scale),) for scale in _OWN_SCALES)
    yield (Fault(Kind.SIGN, own),)
    yield (reversed_axis,)
    yield (Fault(Kind.POSITION_SIGN, own),)
    for unit in LENGTH_UNITS if slides else ANGLE_UNITS:
        yield (Fault(Kind.UNIT, own, unit),)
    for zero in () if slides else _ZEROS:
        yield (Fault(Kind.ZERO, own, zero),)
        if zero % QUARTER_TURN == 0:
            yield reversed_axis, Fault(Kind.ZERO, own, zero)

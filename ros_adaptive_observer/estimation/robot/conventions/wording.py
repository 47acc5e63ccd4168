"""For each fault of a robot's driver: what it is in words, and the line of the model file that mends it."""

import json
import math
from typing import NamedTuple

import numpy as np

from ....model.robot.spec import RobotModel
from .faults import ANGLE_UNITS, LENGTH_UNITS, Fault, Faults, Kind, reading_under
from .reading import changes
from .search import Finding


class Advice(NamedTuple):
    cause: str
    line: str
    """Dotted keys with their values. Where an earlier finding has the same key, it holds that one's too."""
    caveat: str


def advice(model: RobotModel, findings: list[Finding], lacks_effort: np.ndarray) -> list[Advice]:
    """The joints that lack an effort are reported elsewhere. A line for `positions_only` keeps them too."""
    result = []
    earlier: Faults = (Fault(Kind.NO_LOAD, tuple(np.flatnonzero(lacks_effort).tolist())),)
    for finding in findings:
        caveat = _CAVEATS.get(finding.fault.kind, "")
        if rival := finding.rival:
            line = _line(model, earlier, rival)
            caveat += f" This fits the data as well: {_cause(model, rival)} For that, add `{line}` instead."
        result.append(
            Advice(_cause(model, finding.fault), _line(model, earlier, finding.fault), caveat.strip())
        )
        earlier = (*earlier, finding.fault)
    if sum(fault.kind in (Kind.REVERSED, Kind.ZERO) for fault in earlier) > 1:
        result[-1] = result[-1]._replace(caveat=f"{result[-1].caveat} {_MIRRORED}".strip())
    return result


_CAUSES = {
    Kind.NO_GRAVITY: "The driver leaves gravity out of the effort of {}.",
    Kind.NO_LOAD: "The effort of {} shows neither gravity nor inertia, as where a joint locks itself.",
    Kind.GRAVITY_DIRECTION: "Gravity points another way in the root's frame, as on a wall or a ceiling.",
    Kind.REVERSED: "The axis of {} is reversed: the driver counts against the URDF's direction.",
    Kind.POSITION_SIGN: "The position of {} counts against the URDF's axis, though its effort does not.",
    Kind.SIGN: "The effort of {} has the other sign: it opposes what the motion needs.",
}
"""For the kinds that have no size. Each has a place for the joints' names."""
_MIRRORED = "Other reversals and zeros can give the same efforts together, so check each on the real arm."
_CAVEATS = {
    Kind.SCALE: "That rests on the URDF's masses: prefer the drives' own N m per A, or use `--payload`.",
    Kind.NO_LOAD: "If it is only in another unit, set its `robot.effort_scale`.",
}


def _line(model: RobotModel, earlier: Faults, fault: Fault) -> str:
    new = changes(model, reading_under(model, (*earlier, fault)), reading_under(model, earlier))
    return ", ".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in new.items())


def _cause(model: RobotModel, fault: Fault) -> str:
    names = ", ".join(model.joints[k] for k in fault.joints)
    match fault.kind:
        case Kind.ZERO:
            degrees = math.degrees(math.remainder(fault.size, 2 * math.pi))
            return f"The zero of {names} is {abs(degrees):.0f}° from the URDF's."
        case Kind.UNIT:
            return f"The position of {names} is in {(ANGLE_UNITS | LENGTH_UNITS)[fault.size]}."
        case Kind.SCALE if len(fault.joints) < len(model.joints):
            return f"The effort of {names} is {1 / fault.size:.3g} times what the URDF's links need."
        case Kind.SCALE if fault.size > 1:
            share = 1 / fault.size
            return f"The efforts look like currents: they are only {share:.1%} of what the URDF's links need."
        case Kind.SCALE:
            return f"The efforts are {1 / fault.size:.3g} times what the URDF's links need."
        case Kind.DELAY:
            side = "lags" if fault.size > 0 else "leads"
            return f"The effort of {names} {side} the motion by {1e3 * abs(fault.size):.1f} ms."
    return _CAUSES[fault.kind].format(names)

"""The problems and the advice that only a robot has. Its driver's faults are in rigid_body/drivers.py."""

import json
from collections.abc import Iterable, Sequence

from ..model.model import Model
from ..model.robot.dynamics import PAYLOAD
from ..model.robot.spec import RobotModel
from ..problems import Problem, Subject
from .results import CONFOUNDED, UNEXCITED

LOADED = Problem(
    "learning_loaded",
    "The links now hold whatever was picked up at the last change.",
    "To keep that apart, add `payload` to `robot.learn`.",
    subject=Subject.LEARNING,
)


def unheard(signals: Iterable[str]) -> Problem:
    return Problem(
        "unheard",
        f"There is no finite value of {', '.join(signals)}, and nothing can be estimated without it.",
        "Leave a joint that is not measured out of `robot.joints`.",
    )


def useless_efforts(fault: str, joints: Sequence[str], declared: Sequence[str]) -> Problem:
    """`fault` is `zero`, `frozen` or `absent`. `declared` is the model's `robot.positions_only`."""
    names = ", ".join(joints)
    signals = ", ".join(f"{joint}_effort" for joint in joints)
    causes = {
        "zero": f"The effort of {names} is exactly zero while the joint moves, for some or all of the time.",
        "frozen": f"The effort of {names} freezes: it keeps one value while the joint moves.",
        "absent": f"There is no finite value of {signals}, for some or all of the time.",
    }
    remedy = (
        "It is left out then, and the position still counts. Check the driver; if it does not measure that "
        f"effort, add `robot.positions_only: {json.dumps([*declared, *joints], ensure_ascii=False)}`."
    )
    return Problem(f"effort_{fault}", causes[fault], remedy)


def frozen_driver(rows: int) -> Problem:
    return Problem(
        "invalid_samples",
        f"The driver freezes: all joints repeat their old values under new stamps (count: {rows:,}).",
        "Those samples are left out. Check the driver and its link to the robot.",
    )


def uncalibrated(joints: Iterable[str]) -> Problem:
    return Problem(
        "uncalibrated",
        f"Contacts are not looked for on {', '.join(joints)}: the model's error there is unknown.",
        "That takes a calibration, or 8 s of free motion here, in which each joint moves.",
        subject=Subject.LEARNING,
    )


def false_speeds(joints: Iterable[str]) -> Problem:
    return Problem(
        "speeds",
        f"The speed of {', '.join(joints)} disagrees with its positions: it is filtered, or in another unit. "
        "It is taken from the positions instead.",
    )


def lasting_contact(seconds: float) -> Problem:
    return Problem(
        "learning_touched",
        f"A contact has lasted for {seconds:.0f} s, and nothing is learned meanwhile.",
        "If it is a new payload, move the arm, with `payload` in `robot.learn`.",
        subject=Subject.LEARNING,
    )


def rewired(signals: Iterable[str]) -> Problem:
    return Problem(
        "rewired",
        f"The topic or scale of {', '.join(signals)} has changed since the state was saved, so all is being "
        "learned anew.",
        subject=Subject.LEARNING,
    )


def remedy_for_a_poor_fit(model: Model) -> str | None:
    """None for any other plant."""
    if not isinstance(model, RobotModel):
        return None
    return (
        "Check `robot.gravity` if the arm is on a wall or a slope, and the URDF's geometry. Otherwise a "
        "cable, a spring or friction that varies with the load may be the cause."
    )


def advice(model: Model, name: str, status: str) -> str | None:
    """For a parameter with that status, where a robot's differs from any other plant's."""
    if not isinstance(model, RobotModel):
        return None
    if status == UNEXCITED and name in PAYLOAD[1:]:
        return f"{name} is unknown until there is a payload, and the tip has turned with it."
    if status == UNEXCITED and name.rpartition("_")[0] in model.robot.positions_only:
        return f"{name} cannot be learned, since its joint's effort is not used."
    if status == UNEXCITED and name not in PAYLOAD:
        return f"The data says little about {name} so far. Move its joint briskly, and check its effort."
    if status == CONFOUNDED:
        return (
            f"{name} cannot be told from the links or another term in this motion. Their sum is known, and "
            "that is all that the efforts depend on."
        )
    return None

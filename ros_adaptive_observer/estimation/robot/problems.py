"""The problems that only a robot can have. Those of its driver's efforts are in the learner's drivers.py."""

from collections.abc import Iterable

from ...problems import Problem, Subject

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

"""What `estimate` finds of a robot's driver before it learns any link: its faults, and its drives' gains."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..estimation.results import Effect
from ..estimation.robot.conventions.faults import Kind, reading_under
from ..estimation.robot.conventions.reading import Reading, changes
from ..estimation.robot.conventions.search import Finding, driver_faults
from ..estimation.robot.conventions.wording import advice
from ..estimation.robot.excerpt import excerpt
from ..estimation.robot.gains import Gains, Weighing, drive_gains
from ..logs.recording import Recording
from ..model.errors import InputError
from ..model.loader import edit_model
from ..model.robot.spec import RobotModel, per_joint
from .fit import Span

_ADOPTED = (Kind.DELAY, Kind.NO_GRAVITY, Kind.NO_LOAD)
"""A sound driver may have these. The other kinds are mistakes, which only the user can confirm."""
_SYMPTOMS = (
    "poor_fit",
    "effort_sign",
    "effort_scale",
    "effort_gravity",
    "learning_loaded",
    "learning_touched",
)
"""A fit that misreads its data has these problems too. Their remedies would then mislead."""
_OF_THE_POSITION = (Kind.REVERSED, Kind.POSITION_SIGN, Kind.ZERO, Kind.UNIT)
_UNSHOWN_GAIN_STD = 0.2
"""A declared gain is often off by this share."""
_UNWEIGHED = "--payload gives no gains while the efforts are misread. Mend that first, and run it again."


class Loaded(NamedTuple):
    """A recording with a known weight on the tip."""

    recording: Recording
    kilograms: float


@dataclass(frozen=True)
class Driver:
    """All is empty where nothing was found."""

    changes: dict[str, object] = field(default_factory=dict)
    """To the model, for the fit and for `--write-model`."""
    problems: dict[str, str] = field(default_factory=dict)
    objections: list[str] = field(default_factory=list)
    """The problems for which no URDF and no model is written."""
    is_misread: bool = False
    """Whether the fit does not allow for some fault, so that no parameter can be trusted."""
    effects: list[dict[str, Any]] = field(default_factory=list)
    gains: dict[str, dict[str, Any]] = field(default_factory=dict)
    """These two are for the summary."""
    scale_std: np.ndarray | None = None
    """Where a weight was used: the σ of each joint's scale, as a share."""


def inspect_driver(
    model: RobotModel, recordings: Sequence[Recording], span: Span, loaded: Sequence[Loaded]
) -> Driver:
    for recording in (*recordings, *(one.recording for one in loaded)):
        if not any(recording.sizes[-len(model.joints) :]):
            raise InputError(
                f"{recording.source}: no joint has an effort, such as {model.joints[0]}_effort. Record an "
                "effort or a current, or say in `outputs` which `column` or `field` holds each."
            )
    driver = Driver()
    if model.learning.effects:
        unloaded = excerpt(model, [one.chunks(*span) for one in recordings])
        if findings := driver_faults(model, unloaded):
            driver = _reported(model, findings, unloaded.lacks_effort)
    if not loaded:
        return driver
    if driver.is_misread:
        return replace(driver, problems=driver.problems | {"gains_unshown": _UNWEIGHED})
    corrected = edit_model(model, driver.changes)
    assert isinstance(corrected, RobotModel)
    weighings = [Weighing(excerpt(corrected, [one.chunks(*span) for one in recordings]), 0.0)]
    weighings += [Weighing(excerpt(corrected, [one.recording.chunks()]), one.kilograms) for one in loaded]
    for weighing, source in zip(weighings, [recordings[0], *(one.recording for one in loaded)], strict=True):
        if not weighing.excerpt.usable.any():
            raise InputError(
                f"{source.source}: has too little motion for --payload. Move the arm for longer."
            )
    return _with_gains(driver, corrected, drive_gains(corrected, weighings))


def with_the_drivers_problems(problems: dict[str, str], driver: Driver) -> dict[str, str]:
    """Returns the driver's problems first, and those of the fit that are not just their symptoms."""
    if driver.is_misread:
        problems = {key: text for key, text in problems.items() if key.split()[0] not in _SYMPTOMS}
    return driver.problems | problems


def _reported(model: RobotModel, findings: list[Finding], lacks_effort: np.ndarray) -> Driver:
    is_misread = any(finding.fault.kind not in _ADOPTED for finding in findings)
    problems = {}
    objections = []
    effects = []
    advised = advice(model, findings, lacks_effort)
    for (fault, std, _), (cause, line, caveat) in zip(findings, advised, strict=True):
        if is_misread:
            remedy = f"If so, add `{line}` to the model."
        else:
            remedy = f"The parameters allow for that; to make it part of the model, add `{line}`."
        sentence = " ".join(filter(None, [cause, remedy, caveat]))
        joints = [model.joints[k] for k in fault.joints]
        is_of_one_joint = len(joints) == 1 and len(model.joints) > 1
        problems[f"{fault.kind.value} {joints[0]}" if is_of_one_joint else fault.kind.value] = sentence
        if fault.kind is not Kind.DELAY:
            objections.append(sentence)
        signal = "position" if fault.kind in _OF_THE_POSITION else "effort"
        for joint in joints:
            effect = Effect(fault.kind.value, f"{joint}_{signal}", fault.size, std, adopted=not is_misread)
            effects.append(asdict(effect) | {"other_sizes": [], "finding": cause, "remedy": line})
    adopted = [] if is_misread else [finding.fault for finding in findings]
    return Driver(changes(model, reading_under(model, adopted)), problems, objections, is_misread, effects)


def _with_gains(driver: Driver, model: RobotModel, gains: Gains) -> Driver:
    scales = per_joint(model.robot.effort_scale, model.joints, "robot.effort_scale", 1.0) * gains.factors
    summary = {}
    for k, joint in enumerate(model.joints):
        std = abs(scales[k]) * gains.relative_std[k]
        summary[joint] = {"value": float(scales[k]), "std": float(std), "shown": bool(gains.shown[k])}
    problems = dict(driver.problems)
    if unshown := np.array(model.joints)[~gains.shown].tolist():
        problems["gains_unshown"] = (
            f"The weight could not show the gain of {', '.join(unshown)}, which stays as declared. Any "
            "error in it is in that joint's friction too. Use a heavier weight, fix it off those joints' "
            "axes, and move every joint."
        )
    reading = replace(Reading.as_declared(model), effort_scale=gains.factors)
    return replace(
        driver,
        changes=driver.changes | changes(model, reading),
        problems=problems,
        gains=summary,
        scale_std=np.where(gains.shown, gains.relative_std, _UNSHOWN_GAIN_STD),
    )

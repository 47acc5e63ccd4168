"""What `estimate` does for a robot alone: physical links, and files with what was learned."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.engine import Engine
from ..estimation.inference.significance import CHANCE_COST
from ..estimation.results import MISFIT
from ..estimation.robot.engine import RobotEngine
from ..estimation.robot.plausibility import link_problems
from ..estimation.robot.rotors import untold_rotors, urdf_errors, with_rotors_in_links
from ..logs.recording import Chunk
from ..model.errors import InputError
from ..model.model import Model
from ..model.robot.dynamics import PAYLOAD, groups
from ..model.robot.inertia import NUMBERS, SIZE, physical, to_inertial
from ..model.robot.spec import LINKS, RobotModel
from ..model.robot.written import with_dynamics
from ..model.spec import MAX_PARAMETERS
from .run import Run


def check_urdf_can_be_written(model: Model) -> None:
    if not (isinstance(model, RobotModel) and model.tree.urdf.files):
        raise InputError(
            f"--write-urdf: {model.source} names no URDF file. Give a model file with `robot.urdf`."
        )


def contacts_of(estimator: object) -> list[list[float]]:
    return estimator.contacts.spans if isinstance(estimator, RobotEngine) else []


def finish_links(estimator: Engine, chunks: Iterable[Chunk]) -> tuple[dict[str, str], list[str]]:
    """Makes a robot's links physical. Returns their problems, and the reasons to write no file from them."""
    if not isinstance(estimator, RobotEngine):
        return {}, []
    fit = estimator.learner.state.fit
    _make_physical(estimator)
    problems = link_problems(estimator.learner, fit, chunks)
    _keep_rotors_in_links(estimator)
    return problems, _objections(estimator, problems)


def distrusted(estimator: Engine, runs: Sequence[Run]) -> list[Run]:
    """Makes every parameter of a robot a misfit, and returns the runs likewise."""
    assert isinstance(estimator, RobotEngine)
    estimator.distrust()
    return [replace(run, learned=replace(run.learned, status=estimator.learned.status)) for run in runs]


def doubt_the_scales(estimator: Engine, relative_std: np.ndarray) -> None:
    assert isinstance(estimator, RobotEngine)
    estimator.doubt_the_scales(relative_std)


def _objections(estimator: RobotEngine, of_the_links: dict[str, str]) -> list[str]:
    """Why a URDF or a model with what was learned must not reach a controller; empty where it may."""
    if faults := estimator.faults():
        return [fault.sentence for fault in faults]
    statuses = zip(estimator.model.parameters, estimator.learned.status, strict=True)
    misfits = [name for name, status in statuses if status == MISFIT]
    reasons = list(of_the_links.values())
    if misfits:
        named = "every parameter" if len(misfits) == len(estimator.model.parameters) else ", ".join(misfits)
        reasons.append(f"The status is `misfit` for {named}: see the warnings.")
    return reasons


def _make_physical(estimator: RobotEngine) -> None:
    from ..design.physical import nearest_physical

    fit, unknowns = estimator.learner.state.fit, estimator.learner.unknowns
    if LINKS in estimator.robot.robot.learn:
        estimator.move_to(
            nearest_physical(fit.theta, fit.information, unknowns.low, unknowns.high, estimator.robot.sizes)
        )


def _keep_rotors_in_links(estimator: RobotEngine) -> None:
    """A URDF has no place for a rotor. So one that the data cannot tell from the links goes into them."""
    from ..design.physical import nearest_physical

    learner = estimator.learner
    fit, unknowns = learner.state.fit, learner.unknowns
    of_the_data = fit.information - learner.state.prior.information

    def moved(rotors: list[int]) -> bool:
        """A real body cannot hold any inertia. Where the efforts would suffer, the rotors stay."""
        theta = with_rotors_in_links(fit, unknowns, np.array(rotors))
        low, high = unknowns.low.copy(), unknowns.high.copy()
        low[rotors] = high[rotors] = theta[rotors]
        theta = nearest_physical(theta, fit.information, low, high, estimator.robot.sizes)
        is_unnoticed = (theta - fit.theta) @ of_the_data @ (theta - fit.theta) < CHANCE_COST
        if is_unnoticed:
            estimator.move_to(theta)
        return bool(is_unnoticed)

    untold = untold_rotors(estimator.learned.status, unknowns).tolist()
    if untold and not moved(untold):
        kept: list[int] = []
        for rotor in untold:
            kept += [rotor] if moved([*kept, rotor]) else []


def inertials(estimator: RobotEngine) -> dict[str, list[float]]:
    """Of the links that were learned, now or before."""
    model, tree = estimator.robot, estimator.robot.tree
    found = {link: physical(tree.links[link]) for link, given in model.robot.links.items() if given[0]}
    if LINKS in model.robot.learn:
        found |= tree.link_inertias(estimator.learner.state.fit.theta[groups(tree)[LINKS]])
    return {link: [float(f"{value:.10g}") + 0.0 for value in to_inertial(J)] for link, J in found.items()}


def robot_summary(estimator: Engine, runs: Sequence[Run]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """What a robot adds to the summary, and to each recording's part of it."""
    if not isinstance(estimator, RobotEngine):
        return {}, [{} for _ in runs]
    own = [[[run.recording.origin + t for t in span] for span in run.contacts] for run in runs]
    whole: dict[str, Any] = {
        "contacts": [span for spans in own for span in spans],
        "links": _link_summary(estimator),
    }
    if errors := urdf_errors(estimator.learner.state, estimator.learner.unknowns):
        whole["urdf_error"] = errors
    return whole, [{"contacts": spans} for spans in own]


def _link_summary(estimator: RobotEngine) -> dict[str, Any]:
    """Each link's inertial, and those of its body's ten numbers that the data gave each by itself."""
    known, bodies = estimator.learner.determined.reshape(-1, SIZE), estimator.robot.tree.bodies
    alone = {
        link: np.array(NUMBERS)[own].tolist()
        for body, own in zip(bodies, known, strict=False)
        for link in body.links
    }
    return {
        link: {"mass": own[0], "centre": own[1:4], "inertia": own[4:], "determined": alone.get(link, [])}
        for link, own in inertials(estimator).items()
    }


def learned_urdf(estimator: Engine) -> str:
    assert isinstance(estimator, RobotEngine)
    model = estimator.robot
    values = {name: term.start for name, term in model.terms.items()}
    values |= dict(zip(model.parameters, estimator.learned.values.tolist(), strict=True))
    frictions = {name: (values[f"{name}_viscous"], values[f"{name}_coulomb"]) for name in model.joints}
    return with_dynamics(model.tree.urdf.text, inertials(estimator), frictions)


def robot_changes(estimator: object, path: Path) -> dict[str, object]:
    """For the model that is written to `path`, by dotted key. None for any other plant."""
    if not isinstance(estimator, RobotEngine):
        return {}
    model, learner = estimator.robot, estimator.learner
    changes: dict[str, object] = {"robot.urdf": model.urdf_from(path.parent), "robot.tip": model.tree.tip}
    if LINKS in model.robot.learn:
        changes["robot.links"] = {**model.robot.links, **inertials(estimator)}
        if not (estimator.learned.changes or model.terms[PAYLOAD[0]].std):  # the links hold any payload
            changes |= {f"parameters.{name}.std": None for name in PAYLOAD if name in model.parameters}
    for name, value in zip(model.parameters, estimator.learned.values.tolist(), strict=True):
        low, high = model.terms[name].range
        if not low <= value <= high:  # an open range follows `initial`
            changes[f"parameters.{name}.initial"] = float(f"{value:.10g}")
    judged, sigma = learner.expectation.judged, learner.expectation.noise.sigma
    if judged.any():
        changes["robot.residual"] = {
            model.joints[k]: float(f"{sigma[k]:.3g}") for k in np.flatnonzero(judged)
        }
    if judged.any() and LINKS in model.robot.learn:
        moves = learner.unknowns.left_open(learner.state.fit.covariance, np.where(judged, sigma, np.inf))
        rounded = [[float(f"{entry:.3g}") + 0.0 for entry in move] for move in moves[:MAX_PARAMETERS]]
        changes["robot.undetermined"] = rounded or None
    return changes

"""What `estimate` does for a robot alone: physical links, and files with what was learned."""

from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.robot.estimator import RobotEstimator
from ..model.errors import InputError
from ..model.model import Model
from ..model.robot.dynamics import PAYLOAD, groups
from ..model.robot.files import is_inline, locate_urdf
from ..model.robot.inertia import NUMBERS, SIZE, physical, to_inertial
from ..model.robot.spec import LINKS, RobotModel
from ..model.robot.written import with_dynamics


def urdf_file(model: Model, writing: bool) -> Path | None:
    """The file that the model reads, if any. `writing`: a URDF is to be written from it."""
    if isinstance(model, RobotModel) and not is_inline(model.robot.urdf):
        return locate_urdf(model.robot.urdf, model.home)
    if writing:
        raise InputError(
            f"--write-urdf: {model.source} names no URDF file. Give a model file with `robot.urdf`."
        )
    return None


def contacts_of(estimator: object) -> list[list[float]]:
    return estimator.contacts.spans if isinstance(estimator, RobotEstimator) else []


def make_physical(estimator: RobotEstimator) -> None:
    from ..design.physical import nearest_physical

    fit, unknowns = estimator.learner.state.fit, estimator.learner.unknowns
    if LINKS in estimator.robot.robot.learn:
        estimator.move_to(
            nearest_physical(fit.theta, fit.information, unknowns.low, unknowns.high, estimator.robot.sizes)
        )


def inertials(estimator: RobotEstimator) -> dict[str, list[float]]:
    """Of the links that were learned, now or before."""
    model, tree = estimator.robot, estimator.robot.tree
    found = {link: physical(tree.links[link]) for link, given in model.robot.links.items() if given[0]}
    if LINKS in model.robot.learn:
        found |= tree.link_inertias(estimator.learner.state.fit.theta[groups(tree)[LINKS]])
    return {link: [float(f"{value:.10g}") + 0.0 for value in to_inertial(J)] for link, J in found.items()}


def link_summary(estimator: RobotEstimator) -> dict[str, Any]:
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


def learned_urdf(estimator: RobotEstimator) -> str:
    model = estimator.robot
    values = {name: term.start for name, term in model.terms.items()}
    values |= dict(zip(model.parameters, estimator.learned.values.tolist(), strict=True))
    frictions = {name: (values[f"{name}_viscous"], values[f"{name}_coulomb"]) for name in model.joints}
    return with_dynamics(model.tree.urdf.text, inertials(estimator), frictions)


def robot_changes(estimator: object, path: Path) -> dict[str, object]:
    """For the model that is written to `path`, by dotted key. None for any other plant."""
    if not isinstance(estimator, RobotEstimator):
        return {}
    model, learner = estimator.robot, estimator.learner
    changes: dict[str, object] = {"robot.urdf": model.urdf_from(path.parent)}
    if LINKS in model.robot.learn:
        changes["robot.links"] = {**model.robot.links, **inertials(estimator)}
        if not (estimator.learned.changes or model.terms[PAYLOAD[0]].std):  # the links hold any payload
            changes |= {f"parameters.{name}.std": None for name in PAYLOAD if name in model.parameters}
    if learner.expectation.judged.all() and not learner.faults:
        changes["robot.residual"] = [float(f"{sigma:.3g}") for sigma in learner.expectation.noise.sigma]
    return changes

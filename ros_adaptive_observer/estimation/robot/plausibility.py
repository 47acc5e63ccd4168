"""Whether the links that a fit gives could be those of the real arm.

A driver's fault, such as a reversed axis or efforts without gravity, goes into the links. It shows in how far
they have had to move from their description, or in what even they cannot explain.
"""

from collections.abc import Iterable

import numpy as np

from ...model.robot.inertia import SIZE
from ...model.robot.sizes import body_spread
from ...model.robot.spec import LINKS
from ..data.noise import fourth_difference, trimmed_rms
from ..learning.rigid_body import drivers
from ..learning.rigid_body.fit import Fit
from ..learning.rigid_body.learner import RigidBodyLearner
from ..learning.rigid_body.unknowns import Unknowns

MAX_LINK_MOVE = 0.75
"""Of a body's own mass, first moment and inertia. A measured UR10e's move by up to 0.55."""
MAX_UNEXPLAINED_SHARE = 0.1
"""Of the efforts' root mean square. A measured UR10e leaves 0.04."""
MAX_RESIDUAL_OVER_NOISE = 3.0
"""A residual within this factor of the efforts' noise is that noise, whatever its share."""
_LEAST_SAMPLES_FOR_NOISE = 8
_LEAST_MASS_LEFT = 0.01

_CAUSES = (
    "Check that the driver and the URDF agree on each joint's zero, direction and unit, on gravity, and on "
    "`robot.effort_scale`; and that each joint moves at several speeds."
)


def link_problems(
    learner: RigidBodyLearner, fit: Fit, chunks: Iterable[tuple[np.ndarray, np.ndarray]]
) -> dict[str, str]:
    """A sentence for each reason to distrust the learner's links, once those have been made physical.

    `fit` is from before that, and `chunks` are the recordings' samples.
    """
    model = learner.model
    if LINKS not in model.robot.learn:
        return {}
    problems = {}
    # In what the data can hardly see, noise moves the fit, and making it physical moves the links. A fault
    # moves both.
    moves = np.minimum(link_moves(fit, learner.unknowns), link_moves(learner.state.fit, learner.unknowns))
    too_far = [
        f"{next(iter(body.links))} by {move:.0%}"
        for body, move in zip(model.tree.bodies, moves, strict=True)
        if move > MAX_LINK_MOVE
    ]
    if too_far:
        problems["links_moved"] = (
            "To explain the efforts, links have had to move further than a real one differs from its "
            f"description, as a share of their own mass, moment and inertia: {', '.join(too_far)}. " + _CAUSES
        )
    residual = np.linalg.norm(fit.errors)
    effort = np.sqrt(np.sum(drivers.mean_square_effort(learner.state.moments)))
    noise = np.linalg.norm(_effort_noise(chunks, len(model.joints)))
    if effort and residual > max(MAX_UNEXPLAINED_SHARE * effort, MAX_RESIDUAL_OVER_NOISE * noise):
        problems["links_unexplained"] = (
            f"Even the learned links leave {residual / effort:.0%} of the efforts unexplained, which is "
            f"far more than their noise. Most of it is on {model.joints[fit.errors.argmax()]}."
        )
        if not too_far:
            problems["links_unexplained"] += f" {_CAUSES}"
    return problems


def link_moves(fit: Fit, unknowns: Unknowns) -> np.ndarray:
    """Per body, how far its ten numbers are from its description, each in units of its usual size.

    What a tool on the tip would explain does not count. Nor does a body that is described with no mass.
    """
    model = unknowns.model
    links = unknowns.at[LINKS]
    spread = unknowns.spread
    move = ((fit.theta - unknowns.start[unknowns.free]) / spread)[links]
    # The fit spreads a tool over all the links that could stand in for it.
    true_tool = unknowns.new_payload()
    fitted_tool = true_tool - fit.covariance @ (true_tool / spread[:, None] ** 2)
    tool = (fitted_tool / spread[:, None])[links]
    mass = np.linalg.lstsq(tool[:, :1], move, rcond=None)[0].item()
    if mass > 0 and "payload" not in model.robot.learn:
        move = move - _explained_by(tool * body_spread(mass, model.sizes.payload_length), move)
    described = model.tree.inertias[:, 3, 3] > 0
    move = move.reshape(-1, SIZE)
    # A link that has shrunk is judged by its new size, so that a half is as far off as a double.
    mass_left = np.clip(1 + move[:, 0], _LEAST_MASS_LEFT, 1)
    return np.where(described, np.linalg.norm(move, axis=1) / mass_left, 0.0)


def _explained_by(columns: np.ndarray, move: np.ndarray) -> np.ndarray:
    """The part of `move` that the columns explain, where each has a weight with a deviation of 1."""
    weights = np.linalg.solve(columns.T @ columns + np.eye(columns.shape[1]), columns.T @ move)
    return columns @ weights


def _effort_noise(chunks: Iterable[tuple[np.ndarray, np.ndarray]], joints: int) -> np.ndarray:
    """Per joint, the deviation of a sample's white noise: the median over the chunks."""
    measured: list[list[float]] = [[] for _ in range(joints)]
    for t, values in chunks:
        for own, efforts in zip(measured, values[:, -joints:].T, strict=True):
            given = ~np.isnan(efforts)
            if given.sum() >= _LEAST_SAMPLES_FOR_NOISE:
                own.append(trimmed_rms(np.abs(fourth_difference(t[given], efforts[given]))))
    return np.array([np.median(own or [0.0]) for own in measured])

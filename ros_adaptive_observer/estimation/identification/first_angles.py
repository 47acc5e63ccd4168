"""Chooses the direction from which a replay starts a hidden angle, such as a heading.

A window begins at the tracker's state of its day, which was found with a poorer θ̂. From a direction that is
far off, a replay ends in a false minimum.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.windows import Window
from ..kalman.angles import DIRECTIONS
from ..work import Work
from .problem import FitProblem
from .replayer import Noise, Predecessor

DECISIVE_COST = 400.0
"""The directions are compared up to the window at which the worst costs this much more than the best. Later
windows would mostly show the error of θ."""


def with_first_angles(problem: FitProblem, z: np.ndarray, R: np.ndarray) -> Work[FitProblem]:
    """Returns the problem with each run starting in the direction from which a free run at `z` does best."""
    angles = np.flatnonzero(problem.model.plant.hidden_angles).tolist()
    if not (angles and problem.windows):
        return problem
    noise = problem.noise(z, problem.allowed_variances(R), math.inf)
    windows: list[Window] = []
    for _, group in itertools.groupby(problem.windows, key=lambda window: window.run):
        first, *rest = group
        for angle in angles:
            first = yield from _best_start(problem, _turned(first, angle), rest, z, noise)
        windows += [first, *rest]
    return replace(problem, windows=tuple(windows))


def _turned(window: Window, angle: int) -> list[Window]:
    """Returns the window as it is, and then starting in each other direction."""
    states = np.tile(window.first_state, (DIRECTIONS, 1))
    states[:, angle] += np.arange(DIRECTIONS) * 2 * math.pi / DIRECTIONS
    return [replace(window, first_state=state) for state in states]


def _best_start(
    problem: FitProblem, starts: list[Window], rest: Sequence[Window], z: np.ndarray, noise: Noise
) -> Work[Window]:
    costs = np.zeros(len(starts))
    predecessors: list[Predecessor | None] = [None] * len(starts)
    for windows in (starts, *([window] * len(starts) for window in rest)):
        for k, window in enumerate(windows):
            sums = yield from problem.replay_others([window], z, noise, predecessors[k])
            costs[k] += sums.squares.sum() + sums.logs.sum() if sums.sound.all() else math.inf
            predecessors[k] = Predecessor(window, sums.end[-1])
        if costs.max() >= costs.min() + DECISIVE_COST:
            break
    return starts[int(costs.argmin())]

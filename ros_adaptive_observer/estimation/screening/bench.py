"""Fits the model to an excerpt, and gives what that fit predicts. It starts afresh each time.

The learner's θ̂ and noise are of no use here, since a fault has spoiled them.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.model import Model
from ..data.corrections import Corrections
from ..data.cutter import WindowCutter
from ..data.noise import NoiseMeter
from ..data.windows import Window, pooled
from ..identification import memory_choice
from ..identification.data import crossing_rates
from ..identification.first_angles import with_first_angles
from ..identification.fit import Fit
from ..identification.prior import Prior
from ..identification.problem import FitProblem
from ..identification.replayer import Replayer, Silence
from ..work import Work
from .excerpt import Excerpt

MEMORIES_TRIED = 3
"""The shortest ones, at which the cost is nearly convex. The last bridges some dozens of samples."""
MIN_ROWS = 100
"""A fit to fewer says too little."""
_ROWS_PER_SLICE = 400


class Prediction(NamedTuple):
    """Each array has an entry per row of the excerpt."""

    outputs: np.ndarray
    """With the shape (rows, outputs), and NaN in a row that was not replayed."""
    runs: np.ndarray
    """The number of the unbroken run in which the filter went through the row, or −1."""


def fitted(replayer: Replayer, excerpt: Excerpt) -> Work[Fit | None]:
    """Returns None where there is too little data, or the filter diverges."""
    model = excerpt.model
    blocks = excerpt.blocks(_ROWS_PER_SLICE)
    yield None
    meter = NoiseMeter(model)
    meter.update(blocks)
    cutter = WindowCutter(model, meter, Counter())
    windows: list[Window] = []
    for block in blocks:
        yield None
        windows += cutter.cut([block], final=block is blocks[-1])
    if sum(map(len, windows)) < MIN_ROWS:
        return None
    silence = Silence(crossing_rates(model, pooled(windows)))
    prior = Prior.of(model)
    problem = FitProblem(replayer, tuple(windows), prior, meter.floor, silence, Corrections.declared(model))
    problem = yield from with_first_angles(problem, prior.centre, problem.sensor_noise**2)
    memories = memory_choice.candidate_memories(problem)[:MEMORIES_TRIED]
    fits = yield from memory_choice.fit_each(problem, memories, prior.centre, problem.sensor_noise**2)
    return fits[-1] if fits and not fits[-1].diverged else None


def predicted(fit: Fit, excerpt: Excerpt, hidden: np.ndarray) -> Work[Prediction]:
    """Replays a fit to this excerpt, without the samples that are `hidden`, of shape (rows, outputs)."""
    replayer = fit.problem.replayer
    runs = np.full(len(excerpt), -1)
    windows: list[Window] = []
    for window in fit.problem.windows:
        last = int(np.searchsorted(excerpt.t, window.end, "right"))
        own_rows = slice(last - len(window), last)
        follows = bool(windows) and window.follows(windows[-1])
        runs[own_rows] = runs[own_rows.start - 1] if follows else own_rows.start
        rows = window.rows[:].copy()
        rows[:, -hidden.shape[1] :][hidden[own_rows]] = np.nan
        windows.append(replace(window, rows=rows))

    states = []
    problem = replace(fit.problem, windows=tuple(windows))
    z = fit.estimate
    yield from problem.walk(
        replayer, z, fit.noise, lambda heads: states.append(heads[:, replayer.head["x"]].copy())
    )
    replayed_rows = np.flatnonzero(runs >= 0)
    theta = replayer.kernel_values(z).theta
    outputs = np.full(hidden.shape, np.nan)
    outputs[replayed_rows] = yield from _outputs(
        replayer.working, np.concatenate(states), excerpt.inputs()[replayed_rows], theta
    )
    return Prediction(outputs, runs)


def _outputs(model: Model, states: np.ndarray, inputs: np.ndarray, theta: np.ndarray) -> Work[np.ndarray]:
    function = model.plant.function(model.plant.h)
    parts = []
    for first in range(0, len(states), _ROWS_PER_SLICE):
        yield None
        rows = slice(first, first + _ROWS_PER_SLICE)
        parts.append(function.map(len(states[rows]))(states[rows].T, inputs[rows].T, theta).full().T)
    return np.concatenate(parts)

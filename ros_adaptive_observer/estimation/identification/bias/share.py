"""Measures the share of a fit's residuals that repeats with the motion."""

import functools
import math

import numpy as np

from ....kernels import Layout
from ...floats import HUGE, TINY
from ...inference.repeatable import FoldedRegression
from ...work import Work, in_the_background
from ..fit import Fit
from .kernel import TermKernel

MAX_REGRESSION_SAMPLES = 12_000
"""A longer record gives only every so many of its rows to the regression."""
MIN_MOTION_HALF_RANGES = 1e-9
"""A variable that moves by less than this stands still."""

_kernel_for = functools.lru_cache(4)(TermKernel)


def repeatable_share(fit: Fit) -> Work[float]:
    """Of the residuals' sum of squares, from 0 to 1."""
    problem = fit.problem
    if fit.exact or not (len(fit.z) and problem.is_established):
        return 0.0
    kernel = yield from in_the_background(lambda: _kernel_for(problem.model, problem.replayer.working))
    motion = yield from _motion(fit)
    stride = math.ceil(fit.count.sum() / MAX_REGRESSION_SAMPLES)
    rows = _Rows(kernel.head, problem.rows, stride)
    yield from problem.walk(problem.replayer.with_kernel(kernel, motion), fit.z, fit.noise, rows.add)
    return (yield from rows.regression.explained_share())


def _motion(fit: Fit) -> Work[np.ndarray]:
    """The means of the states and the inputs, and then their standard deviations."""
    problem = fit.problem
    plant = problem.model.plant
    inputs = len(problem.model.inputs)
    places = problem.replayer.head.index("x") + np.arange(len(problem.model.states))
    origin = problem.windows[0].first_state
    sums = np.zeros((3, len(places)))

    def add(heads: np.ndarray) -> None:
        x = heads[:, places] - origin
        known = np.abs(x) < HUGE
        x = np.where(known, x, 0)
        sums[:] += known.sum(axis=0), x.sum(axis=0), (x**2).sum(axis=0)

    yield from problem.walk(problem.replayer, fit.z, fit.noise, add)
    mean, mean_square = sums[1:] / np.maximum(sums[0], TINY)
    _, input_means, input_variances = problem.moments[:, :inputs]
    variances = np.concatenate([mean_square - mean**2, input_variances])
    least = MIN_MOTION_HALF_RANGES * np.concatenate([plant.states.half, plant.inputs.half])
    return np.concatenate([origin + mean, input_means, np.sqrt(np.maximum(variances, least**2))])


class _Rows:
    """Hands one in every `stride` of each output's samples to the regression."""

    def __init__(self, head: Layout, rows: int, stride: int) -> None:
        self._head = head
        self._rows = rows
        self._stride = stride
        self._rows_seen = 0
        self._samples_seen = np.zeros(head["r"].stop, int)
        self.regression = FoldedRegression(head.split(np.zeros(head.size), "A").shape[1])

    def add(self, heads: np.ndarray) -> None:
        r = heads[:, self._head["r"]]
        sampled = r != 0
        numbers = self._samples_seen + np.cumsum(sampled, axis=0)
        rows, outputs = np.nonzero(sampled & (numbers % self._stride == 0))
        regressors = self._head.split(heads, "A")[rows, outputs]
        self.regression.add((self._rows_seen + rows) / self._rows, regressors, r[rows, outputs])
        self._rows_seen += len(heads)
        self._samples_seen = numbers[-1]

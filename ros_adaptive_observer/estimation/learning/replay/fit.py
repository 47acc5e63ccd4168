"""Fits θ and the output noise at one memory, by Gauss-Newton steps within the box."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.corrections import Corrections, Corrector
from ...data.timeline import MAX_ROWS
from ...data.windows import Window, has_moved, pooled, sensor_noise
from ...standards import EVIDENT, MARKED, NEAR, SLIVER
from ...work import SMALL_JOB, Work
from ..quadratic import Quadratic, box_step
from .objective import SPANS, Noise, Replayer, Silence, Sums
from .prior import Prior


@dataclass(frozen=True)
class Tuning:
    radius: float = 0.5
    """The longest step, in half-ranges: the sensitivities mean little beyond it."""
    iterations: int = 25
    """A fit that needs more is creeping along a valley, and the next rung goes on from it."""
    settled: float = 1e-3
    """Of the cost. A step that gains less, and is short, is taken on trust."""


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Link:
    """The filter at `z`, as the window that begins with row `first` got it from one that is gone."""

    first: int
    z: np.ndarray
    filter: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a fit depends on."""

    replayer: Replayer
    windows: tuple[Window, ...]
    prior: Prior
    floor: np.ndarray
    """The least that each output's σ can be."""
    silence: Silence
    corrections: Corrections
    links: tuple[Link, ...] = ()

    @cached_property
    def rows(self) -> int:
        return sum(map(len, self.windows))

    @cached_property
    def seconds(self) -> float:
        return sum(window.duration for window in self.windows)

    @cached_property
    def moments(self) -> np.ndarray:
        return pooled(self.windows)

    @cached_property
    def sensor_noise(self) -> np.ndarray:
        return sensor_noise(self.windows)

    @cached_property
    def has_moved(self) -> bool:
        return has_moved(self.windows)

    @cached_property
    def declared(self) -> np.ndarray:
        """Each output's R where the model gives it; else NaN."""
        given = [math.nan if y.noise is None else y.noise for y in self.replayer.model.outputs.values()]
        return np.maximum(given, self.floor) ** 2

    def allowed(self, R: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.declared), np.maximum(R, self.floor**2), self.declared)

    def noise(self, z: np.ndarray, R: np.ndarray, memory: float) -> Work[Noise]:
        yield SMALL_JOB + 300 * len(self.replayer.model.states) ** 3 * (memory < math.inf)
        return Noise(R, self.replayer.process_noise(self.windows, z, R, memory))

    def run(self, windows: Sequence[Window], z: np.ndarray, noise: Noise, **options: Any) -> Work[Sums]:
        links = {link.first: self.replayer.moved(link.filter, z - link.z) for link in self.links}
        windows, corrections = self._corrected if windows is self.windows else (windows, self.corrections)
        return self.replayer.run(windows, z, noise, self.silence, corrections, links, **options)

    @cached_property
    def _corrected(self) -> tuple[Sequence[Window], Corrections]:
        """The windows with the corrections made once for all passes, where they fit in memory."""
        corrected, windows = Corrector(self.replayer.model, self.corrections), list[Window]()
        if corrected.idle or self.rows > MAX_ROWS // MARKED:
            return self.windows, self.corrections
        for window in self.windows:
            if not (windows and window.follows(windows[-1])):
                corrected.restart()
            windows.append(replace(window, rows=corrected(window.rows[:])))
        return windows, Corrections(0 * self.corrections.delays, 0 * self.corrections.skip)

    def replay(self, z: np.ndarray, memory: float, noise: Noise) -> Work["Fit"]:
        sums = yield from self.run(self.windows, z, noise)
        return Fit(self, z, memory, noise, sums)


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem, replayed at the point `z`."""

    problem: Problem
    z: np.ndarray
    memory: float
    noise: Noise
    sums: Sums

    @cached_property
    def count(self) -> np.ndarray:
        return self.sums.count.sum(axis=0)

    @cached_property
    def _mean_squares(self) -> np.ndarray:
        return np.where(self.count > 0, self.sums.squares.sum(axis=0) / np.maximum(self.count, 1), 1)

    @cached_property
    def R(self) -> np.ndarray:
        """What the residuals show: the R at which the mean of e²/w would be 1."""
        return self.problem.allowed(self.noise.R * self._mean_squares)

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.maximum(self._mean_squares, self.R / self.noise.R)

    @cached_property
    def scale(self) -> float:
        """The factor by which the variances w fall short."""
        return float(self._scales @ self.count / self.count.sum()) if self.count.any() else 1.0

    @cached_property
    def cost(self) -> float:
        """Twice the negative log-likelihood at the best scales; infinite where the filter diverged."""
        cost = self.count @ (np.log(self._scales) + self._mean_squares / self._scales) + self.sums.logs.sum()
        return float(cost + self.prior.at(self.z)) if math.isfinite(cost) else math.inf

    @cached_property
    def _correlations(self) -> np.ndarray:
        """Per output and span: twice the sum of the autocorrelations."""
        return 2 * self.sums.lagged.sum(axis=0) / np.maximum(self._scales * self.count, 1e-300)[:, None]

    @cached_property
    def colour(self) -> float:
        """The residuals' integrated autocorrelation: how many samples are worth one independent one."""
        return 1.0 if self.white else 1 + float(self._correlations.max())

    def colour_over(self, samples: float) -> float:
        """The same, counting only the correlation within about that many samples."""
        colours = np.maximum(1 + self._correlations.max(axis=0), 1)
        return float(np.exp(np.interp(np.log(samples), np.log([1, *SPANS]), np.log([1, *colours]))))

    @cached_property
    def white(self) -> bool:
        errors = np.sqrt(2 * SPANS / np.maximum(self.count, 1)[:, None])
        return bool((self._correlations < EVIDENT * errors).all())

    @cached_property
    def exact(self) -> bool:
        """Whether a free run leaves only the sensors' noise, so that nothing could do better."""
        quiet = self.noise.R * self._mean_squares <= MARKED**0.5 * self.problem.sensor_noise**2
        return self.memory == math.inf and self.cost < math.inf and self.white and bool(quiet.all())

    @cached_property
    def prior(self) -> Quadratic:
        return self.problem.prior.quadratic()

    @cached_property
    def data(self) -> Quadratic:
        information = self.sums.information.sum(axis=0) / self.scale
        return Quadratic(information, self.sums.gradient.sum(axis=0) / self.scale + information @ self.z)

    @cached_property
    def total(self) -> Quadratic:
        return self.data + self.prior

    def onward(self, windows: Sequence[Window]) -> Work[Sums]:
        """The sums of later windows, with the filter going on from where it is."""
        after = (self.problem.windows[-1], self.sums.end[-1]) if self.problem.windows else None
        return self.problem.run(windows, self.z, self.noise, after=after)

    def extended(self, windows: Sequence[Window], sums: Sums) -> "Fit":
        problem = replace(self.problem, windows=(*self.problem.windows, *windows))
        return replace(self, problem=problem, sums=self.sums.then(sums))

    def step(self, radius: float = TUNING.radius) -> tuple[np.ndarray, float]:
        """The step within the box and the radius, and the fall in cost that it predicts."""
        H, gradient = self.total.information, self.total.gradient(self.z)
        step = box_step(H, gradient, np.maximum(-1 - self.z, -radius), np.minimum(1 - self.z, radius))
        return step, float(2 * gradient @ step - step @ H @ step)

    @cached_property
    def estimate(self) -> np.ndarray:
        """ẑ."""
        return np.clip(self.z + self.step()[0], -1, 1)


def start_at(problem: Problem, z: np.ndarray, R: np.ndarray, memory: float) -> Work[Fit]:
    noise = yield from problem.noise(z, problem.allowed(R), memory)
    return (yield from problem.replay(z, memory, noise))


def descend(fit: Fit, iterations: int = TUNING.iterations) -> Work[Fit]:
    """Where the steps from `fit` end."""
    problem, memory, count = fit.problem, fit.memory, fit.count.sum()
    radius, last, noise_at = TUNING.radius, 0 * fit.z, fit.z
    fixed = any(state.process_noise for state in problem.replayer.model.states.values())
    for _ in range(iterations * (fit.cost < math.inf)):
        yield SMALL_JOB
        (step, gain), noise = fit.step(radius), fit.noise
        z, size = np.clip(fit.z + step, -1, 1), np.abs(step).max(initial=0)
        settled = gain < TUNING.settled * count and size < NEAR
        # Q follows R, so a modest factor on both leaves the filter's gain as it is.
        ratios = np.log(fit.R / noise.R)
        rescaled = np.ptp(np.append(ratios, [0] * fixed)) > NEAR or np.abs(ratios).max() > 1
        if settled and not rescaled:
            break
        if rescaled or (memory < math.inf and np.abs(z - noise_at).max(initial=0) > NEAR):
            noise, noise_at = (yield from problem.noise(z, fit.R, memory)), z
        trial = yield from problem.replay(z, memory, noise)
        if not _no_worse(trial, fit) and noise is not fit.noise:  # the new noise may be why
            again = yield from problem.replay(fit.z, memory, noise)
            fit = again if again.cost < math.inf else fit
        if _no_worse(trial, fit):
            turned = step @ fit.total.information @ last < 0
            fit, last, radius = trial, step, size / 2 if turned else min(2 * radius, TUNING.radius)
        else:
            radius = size / MARKED
    return fit


def _no_worse(trial: Fit, fit: Fit) -> bool:
    if trial.cost == math.inf:
        return False
    # Steps hold the filter's gain, so they need not quite lower the cost with the gain free.
    return trial.cost < fit.cost + SLIVER * fit.count.sum()

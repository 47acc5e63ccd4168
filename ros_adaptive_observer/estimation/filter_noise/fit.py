"""Fits the noise of the published filter to stored windows, at a given θ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...model.model import Model
from ...model.sensors import sensed
from ..data.corrections import Corrections
from ..data.noise import declared_noises
from ..data.windows import Window, sensor_noise, window_layout
from ..kalman.observability import Linearisation, Lineariser, visibility
from ..kalman.surprises import Surprises, surprises_for
from ..kalman.tuning import FilterTuning
from ..work import Work, in_the_background
from . import search
from .hidden_states import most_process_noise
from .likelihood import InnovationFilter, Innovations, stretches_of
from .unknowns import Limits, Unknowns

WANTED_SAMPLES = 4000
"""A fit takes the latest windows, until each output has this many samples."""
MAX_ROWS = 12_000
MAX_OPERATIONS_PER_RUN = 2e7
"""It takes no more rows than that, nor more than its filter can run through at this cost."""
MIN_SAMPLES = 8
"""There is no fit until some output has this many samples that count."""
MAX_STEPS = 10
MAX_OPERATIONS_PER_FIT = 2e9
"""A large model gets fewer steps, but at least one."""
MIN_JITTER_SHARE = 1 / 4
"""An output's σ is at least this share of its jitter, or a fit could take any sensor for perfect."""
FIRST_MEMORY_PERIODS = 8
"""The first guess is the process noise that the outputs can just show in this many of their periods."""
TAIL_QUANTILE = 0.999
GATE_TAIL_RATIO = 1.5
"""The gate lies this many times beyond that quantile of the innovations: at 5 σ, unless tails are heavy."""
LINEARISATION_POINTS = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the noise is fitted to."""

    model: Model
    windows: Sequence[Window]
    corrections: Corrections
    theta: np.ndarray
    noise_floor: np.ndarray
    """The least σ of each output's error."""

    @cached_property
    def seconds(self) -> float:
        return sum(window.duration for window in self.windows)

    @cached_property
    def periods(self) -> np.ndarray:
        """The mean seconds between each output's samples."""
        samples = np.sum([window.samples for window in self.windows], axis=0)
        return np.maximum(self.seconds / np.maximum(samples, 1), 1 / self.model.sample_rate)

    @cached_property
    def jitter(self) -> np.ndarray:
        """Each output's σ, as measured without the model."""
        return sensor_noise(self.windows)

    def latest(self, most_rows: float) -> "Evidence":
        """Only the fewest of the latest windows that have enough samples, or that many rows."""
        rows = np.cumsum([len(window) for window in reversed(self.windows)])
        samples = np.cumsum([window.samples for window in reversed(self.windows)], axis=0).min(axis=1)
        older = min(np.searchsorted(rows, most_rows), np.searchsorted(samples, WANTED_SAMPLES))
        return replace(self, windows=self.windows[-int(older) - 1 :])


class NoiseFitter:
    """It keeps the kernel, which it builds when a model first turns out to be rough."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._plant = sensed(model).plant
        self._lineariser = Lineariser(self._plant)
        self._filter: InnovationFilter | None = None

    def for_an_exact_model(self, evidence: Evidence, R: np.ndarray) -> FilterTuning:
        """The tuning where the model is known to leave only the sensors' white noise, of variance `R`."""
        slopes = self._slopes(evidence)
        unknowns = self._unknowns(evidence, slopes)
        noise = unknowns.noise(unknowns.without_model_error(R))
        return FilterTuning(noise, surprises_for(self._model, slopes, noise.outputs, evidence.periods))

    def fitted(self, evidence: Evidence) -> Work[FilterTuning | None]:
        """Returns None where there are too few samples, or the filter diverges."""
        if self._filter is None:
            self._filter = yield from in_the_background(partial(InnovationFilter, self._model))
        kernel = self._filter
        evidence = evidence.latest(min(MAX_ROWS, MAX_OPERATIONS_PER_RUN / kernel.operations))
        stretches = stretches_of(self._model, evidence.windows, evidence.corrections, evidence.theta)
        if np.sum([stretch.counted.sum(axis=0) for stretch in stretches], axis=0).max() < MIN_SAMPLES:
            return None
        yield None
        slopes = self._slopes(evidence)
        unknowns = self._unknowns(evidence, slopes)

        def evaluate(vector: np.ndarray) -> Work[Innovations]:
            return kernel.run(stretches, evidence.theta, unknowns.noise(vector), evidence.jitter)

        operations_per_step = kernel.operations * sum(map(len, evidence.windows)) * (unknowns.at.size + 1)
        steps = int(np.clip(MAX_OPERATIONS_PER_FIT // operations_per_step, 1, MAX_STEPS))
        guess = self._first_guess(evidence, slopes, unknowns)
        best = yield from search.most_likely(evaluate, unknowns, guess, steps)
        if best is None:
            return None
        noise = unknowns.noise(best.vector)
        surprises = surprises_for(self._model, slopes, noise.outputs, evidence.periods)
        return FilterTuning(noise, _as_the_innovations_are(surprises, best.innovations, noise.outputs))

    def _unknowns(self, evidence: Evidence, slopes: Linearisation) -> Unknowns:
        limits = Limits(
            least_R=np.maximum(evidence.noise_floor, MIN_JITTER_SHARE * evidence.jitter) ** 2,
            declared_R=np.maximum(declared_noises(self._model), evidence.noise_floor) ** 2,
            most_Q=most_process_noise(self._model, evidence.windows, slopes.A),
            seconds=evidence.seconds,
        )
        return Unknowns(self._model, limits)

    def _slopes(self, evidence: Evidence) -> Linearisation:
        """At the first rows of a few windows."""
        places = np.unique(np.linspace(0, len(evidence.windows) - 1, LINEARISATION_POINTS).round())
        windows = [evidence.windows[int(place)] for place in places]
        x = np.tile(self._plant.states.middle, (len(windows), 1))
        x[:, : len(self._model.states)] = [window.first_state for window in windows]
        u = np.array([window.rows[:1][0, window_layout(self._model)["u"]] for window in windows])
        return self._lineariser.at(x, u, evidence.theta)

    def _first_guess(self, evidence: Evidence, slopes: Linearisation, unknowns: Unknowns) -> np.ndarray:
        R = np.maximum(evidence.jitter, evidence.noise_floor) ** 2
        span = FIRST_MEMORY_PERIODS * evidence.periods.max()
        seen = visibility(slopes.A, slopes.H / np.sqrt(R * evidence.periods)[:, None], span)
        Q = self._plant.states.half**2 / np.fmax(seen, 1) / span
        return unknowns.first_guess(R, Q, evidence.periods.max())


def _as_the_innovations_are(surprises: Surprises, innovations: Innovations, R: np.ndarray) -> Surprises:
    """Widens the gates to the innovations' own tails, and starts the boosts at the usual process noise."""
    gates = surprises.gates.copy()
    least_boosts = surprises.least_boosts.copy()
    usual_variances = surprises.usual_variances.copy()
    for j in np.unique(innovations.output):
        own = innovations.output == j
        tail = np.sqrt(np.quantile(innovations.squares[own], TAIL_QUANTILE))
        gates[j] = max(gates[j], GATE_TAIL_RATIO * tail)
        variance = usual_variances[j] = np.median(innovations.variance[own])
        # In a steady state, each correction takes this much from the prediction's variance.
        least_boosts[j] = max(least_boosts[j], (variance - R[j]) ** 2 / variance)
    return replace(surprises, gates=gates, usual_variances=usual_variances, least_boosts=least_boosts)

"""All that a fit depends on: the model, the windows, the prior, and how the rows are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.model import Model
from ..data.corrections import Corrections
from ..data.noise import declared_input_variances, declared_noises
from ..data.window_set import WindowSet
from ..data.windows import VARIANCE, Window
from ..floats import TINY
from ..results import MIN_WINDOWS_TO_CONVERGE
from ..work import Work
from .prior import Prior
from .replayer import Conditions, Noise, Predecessor, Replayer, Silence
from .sums import Sums
from .watching import Watcher

MAX_INPUT_NOISE_BIAS = 0.002
"""The relative bias that an input's declared noise may cause in a gain."""
_WINDOWS_LOST_AT_THE_ENDS = 0.1
"""A recording of exactly the least length gives slightly less in its windows, and is still enough."""


@dataclass(frozen=True, eq=False)
class Handover:
    """The filter that a window got from the one before it, which has since been marginalised."""

    first: int
    """That window's `first`."""
    z: np.ndarray
    """Where the filter was run."""
    filter: np.ndarray


@dataclass(frozen=True, eq=False)
class FitProblem:
    replayer: Replayer
    windows: tuple[Window, ...]
    """They become a `WindowSet`, which the problems that are made from this one share."""
    prior: Prior
    noise_floor: np.ndarray
    """The least that each output's σ can be."""
    silence: Silence
    corrections: Corrections
    handovers: tuple[Handover, ...] = ()
    least_memory: float = 0.0
    """θ̂ comes from no shorter one."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "windows", WindowSet.of(self.windows))

    @property
    def model(self) -> Model:
        return self.replayer.model

    @property
    def rows(self) -> int:
        return WindowSet.of(self.windows).rows

    @property
    def seconds(self) -> float:
        return WindowSet.of(self.windows).seconds

    @property
    def moments(self) -> np.ndarray:
        """Three rows, with a column per signal: the number of samples, their mean and their variance."""
        return WindowSet.of(self.windows).moments

    @cached_property
    def input_noise_shares(self) -> np.ndarray:
        """The share of each input's variance that is its declared noise."""
        declared = declared_input_variances(self.model)
        return declared / np.maximum(self.moments[VARIANCE, : len(declared)], declared + TINY)

    @property
    def sensor_noise(self) -> np.ndarray:
        """Each output's σ, as measured without the model."""
        return WindowSet.of(self.windows).sensor_noise

    @cached_property
    def has_moved(self) -> bool:
        return WindowSet.of(self.windows).has_moved(self.noise_floor)

    @property
    def is_long_enough(self) -> bool:
        """Whether there are enough seconds of data to call a parameter converged."""
        least = (MIN_WINDOWS_TO_CONVERGE - _WINDOWS_LOST_AT_THE_ENDS) * self.model.default_window
        return self.seconds >= least or self.prior.has_marginalised

    @property
    def is_established(self) -> bool:
        """Whether further data can be judged against this."""
        return self.is_long_enough and self.has_moved

    def without_marginalised(self) -> "FitProblem":
        """The stored windows alone, with nothing from those that are gone."""
        return replace(self, prior=self.prior.without_marginalised(), handovers=())

    def allowed_variances(self, R: np.ndarray) -> np.ndarray:
        """`R`, but no lower than the floor, and as declared for an output that declares its noise."""
        declared = self._declared_variances
        return np.where(np.isnan(declared), np.maximum(R, self.noise_floor**2), declared)

    def noise(self, z: np.ndarray, R: np.ndarray, memory: float) -> Noise:
        """`R`, with the Q that gives the filter this memory."""
        return Noise(R, self.replayer.process_noise(self.windows, z, R, memory))

    def replay(self, z: np.ndarray, noise: Noise, watch: Watcher | None = None) -> Work[Sums]:
        """The sums of the problem's own windows."""
        return self.replayer.run(self.windows, z, noise, self._conditions(z), watch=watch)

    def walk(self, replayer: Replayer, z: np.ndarray, noise: Noise, watch: Watcher) -> Work[np.ndarray]:
        """Shows `watch` a replay of the problem's own windows. Another kernel is handed no filter."""
        conditions = self._conditions(z)
        if replayer is not self.replayer:
            conditions = replace(conditions, handed_over={})
        return replayer.walk(self.windows, z, noise, conditions, watch=watch)

    def replay_others(
        self, windows: Sequence[Window], z: np.ndarray, noise: Noise, after: Predecessor | None = None
    ) -> Work[Sums]:
        """The sums of other windows, which are read as the problem's own are."""
        return self.replayer.run(windows, z, noise, self._conditions(z), after)

    def _conditions(self, z: np.ndarray) -> Conditions:
        handed_over = {one.first: self.replayer.moved(one.filter, z - one.z) for one in self.handovers}
        return Conditions(self.silence, self.corrections, handed_over, self._harmless_input_variances)

    @cached_property
    def _harmless_input_variances(self) -> np.ndarray:
        """As process noise, an input's noise shortens the memory. It counts where that biases no gain."""
        declared = declared_input_variances(self.model)
        if not (declared.any() and self.windows):
            return 0 * declared
        return np.where(self.input_noise_shares <= MAX_INPUT_NOISE_BIAS, declared, 0.0)

    @cached_property
    def _declared_variances(self) -> np.ndarray:
        """NaN for an output that declares no noise."""
        return np.maximum(declared_noises(self.model), self.noise_floor) ** 2

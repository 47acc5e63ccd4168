"""What the estimator hands out."""

import math
from dataclasses import dataclass, field

import numpy as np

from .kalman.tuning import FilterTuning

CONVERGED = "converged"
APPROXIMATE = "approximate"
LEARNING = "learning"
UNEXCITED = "unexcited"
CONFOUNDED = "confounded"
AT_BOUND = "at_bound"
MISFIT = "misfit"
SETTLED = frozenset({CONVERGED, APPROXIMATE})
"""The statuses of a parameter that more data would not improve much."""

# The values of `Effect.kind` that several modules need. All are in identification/effects/kinds/.
DELAY = "delay"
REPEATS = "repeats"
LAG = "lag"
CONSTANT = "constant"
SIGN = "sign"
TIMEOUT = "timeout"
TERM = "term"

MIN_WINDOWS_TO_CONVERGE = 4
"""The default windows of data that it takes to call anything converged, or to judge further data by."""
POOR_FIT = 0.98
"""An output whose `ParameterEstimate.fit` is below this is reported as poorly explained by the model."""
HALF_EXPLAINED = 0.5
"""A model, or an effect, that explains less than this of what there is to explain is not the cause."""


@dataclass(frozen=True)
class Effect:
    """Something that the rig does, and the model lacks."""

    kind: str
    signal: str
    """An input, an output or a state."""
    value: float
    """Its size: seconds, a width, a limit or a coefficient; how often a value is published; a sign's -1."""
    std: float
    adopted: bool
    """Whether the parameters allow for it."""
    form: str = ""
    """Tells apart the effects of one kind on one signal, as `-sign(w)` does for a term."""
    other_sizes: tuple[float, ...] = ()
    """Of an effect that has several, such as the speed at which Stribeck friction fades."""
    at_limit: bool = False
    """Whether its size is the greatest that the search tries, so that the true one may be greater."""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.kind, self.signal, self.form

    @property
    def sizes(self) -> tuple[float, ...]:
        return self.value, *self.other_sizes


@dataclass(frozen=True, eq=False)
class TermCurve:
    """An adopted effect as a function of one state or input. Each row of an array is that and its value."""

    label: str
    variable: str
    line: np.ndarray
    """Over the span that the data has visited."""
    points: np.ndarray
    """What the data shows. Each stands for as many samples."""


@dataclass(frozen=True, eq=False)
class ParameterEstimate:
    """What a learner knows after an event. Arrays follow the declared order, in the user's units."""

    values: np.ndarray
    random_covariance: np.ndarray
    """Of the error that more data reduces. The state's variance, the tests and a prior use only this."""
    status: tuple[str, ...]
    bias_covariance: np.ndarray
    """Of the possible bias, which comes from the model's error. It is all zeros where none is found."""
    partners: dict[int, int] = field(default_factory=dict)
    """For each confounded parameter, the one that it is hardest to tell from."""
    excitation: float = 0.0
    """The smallest eigenvalue of the history stack's information."""
    windows: int = 0
    """In the history stack. Short ones count for their share of a whole one."""
    changes: tuple[float, ...] = ()
    """The times at which a change of the plant was detected."""
    fit: dict[str, float] = field(default_factory=dict)
    """Per output, from 0 to 1: the share of its motion that the model alone explains over a window."""
    model_error: dict[str, float] = field(default_factory=dict)
    """Per output, the error of that run as a multiple of the sensor's noise. The noise itself is taken out,
    so an exact model gives nearly 0. A robot has it for its efforts."""
    memory: float = math.inf
    """τ: for how many seconds the fit trusts the model before it trusts the data."""
    tuning: FilterTuning | None = None
    """For the published filter. None leaves it to the sensors' noise, and to what the model declares."""
    effects: tuple[Effect, ...] = ()
    curves: tuple[TermCurve, ...] = ()
    effects_explain_everything: bool = False
    """Whether they leave only white noise, so that recordings which seemed to disagree do not."""
    unfinished_search: str = ""
    """Which of its limits the search for effects has reached, if any."""
    by_memory: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """A row for each memory that was tried: τ, and the values."""
    young: bool = False
    """Whether there is too little data yet to vouch for anything."""
    doubted: bool = False
    """Whether the newest samples disagree with the values, or have yet to confirm them."""
    known_from_one_event: tuple[int, ...] = ()
    """The parameters of which one short stretch of the data holds nearly all that is known."""
    drifting: bool = False
    """Whether the parameters have drifted, so that these are their latest values."""
    details: dict[str, float] = field(default_factory=dict)
    """Further figures of this learner, for diagnostics and the summary."""

    @property
    def covariance(self) -> np.ndarray:
        return self.random_covariance + self.bias_covariance

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def random_std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.random_covariance))

    @property
    def bias(self) -> np.ndarray:
        """The part of `std` that comes from the model's error. The two parts add as squares."""
        return np.sqrt(np.maximum(np.diag(self.bias_covariance), 0))

    @property
    def any_settled(self) -> bool:
        return not SETTLED.isdisjoint(self.status)


@dataclass(frozen=True, eq=False)
class Trace:
    """The estimate at each of a run of samples. Each row uses only the data up to its time."""

    t: np.ndarray
    state: np.ndarray
    state_std: np.ndarray
    derived: np.ndarray
    derived_std: np.ndarray
    measured: np.ndarray
    """The outputs; NaN where one has no sample."""
    residual: np.ndarray
    """The outputs less their one-step predictions; NaN where one has no sample."""
    learned: ParameterEstimate
    """The parameters that were in use for these rows."""


@dataclass(frozen=True)
class Estimate:
    """The estimate at time `t`, by name."""

    t: float
    state: dict[str, float]
    state_std: dict[str, float]
    parameters: dict[str, float]
    parameter_std: dict[str, float]
    status: dict[str, str]
    derived: dict[str, float]
    residuals: dict[str, float]
    """The latest sample of each output, less its one-step prediction."""
    live: bool
    """False before the first samples and during a gap in the outputs, when `state` is not current."""
    derived_std: dict[str, float] = field(default_factory=dict)

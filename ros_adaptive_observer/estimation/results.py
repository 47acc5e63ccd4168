"""What the estimator hands out."""

from dataclasses import dataclass, field

import numpy as np

CONVERGED = "converged"
LEARNING = "learning"
UNEXCITED = "unexcited"
CONFOUNDED = "confounded"
AT_BOUND = "at_bound"

POOR_FIT = 0.98
"""An output whose `Belief.fit` is below this is reported as poorly explained by the model."""


@dataclass(frozen=True, eq=False)
class Belief:
    """What a learner knows after an event. Arrays follow the declared order, in the user's units."""

    values: np.ndarray
    covariance: np.ndarray
    status: tuple[str, ...]
    partners: dict[int, int] = field(default_factory=dict)
    """For each confounded parameter, the one that it is hardest to tell from."""
    excitation: float = 0.0
    """The smallest eigenvalue of the history stack's information."""
    windows: int = 0
    changes: tuple[float, ...] = ()
    """The times at which a change of the plant was detected."""
    fit: dict[str, float] = field(default_factory=dict)
    """Per output, from 0 to 1: the share of its motion that the model alone explains over a window."""
    process_noise: float = 0.0
    """q: the variance per second, in squared half-ranges, that the filter adds to the states."""
    details: dict[str, float] = field(default_factory=dict)
    """Further figures of this learner, for diagnostics and the summary."""

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


@dataclass(frozen=True, eq=False)
class Trace:
    """The estimate at each of a run of samples. Each row uses only the data up to its time."""

    t: np.ndarray
    state: np.ndarray
    state_std: np.ndarray
    derived: np.ndarray
    measured: np.ndarray
    """The outputs; NaN where one has no sample."""
    residual: np.ndarray
    """The outputs less their one-step predictions; NaN where one has no sample."""
    belief: Belief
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

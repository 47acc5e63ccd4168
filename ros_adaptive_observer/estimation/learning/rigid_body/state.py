"""All that the rigid-body learner knows, as one value."""

from dataclasses import dataclass

import numpy as np

from .fit import Fit, Noise
from .regression import Windows
from .unknowns import Gaussian


@dataclass(frozen=True, eq=False)
class State:
    prior: Gaussian
    known: Noise
    """This and the prior hold what was known before the stack: as declared, or from before a change."""
    stack: tuple[np.ndarray, ...]
    """The history stack: the usable equations of each segment, oldest first."""
    settled: Fit
    """To the stack alone, so that the recent windows can be judged by it."""
    recent: Windows
    excluded: np.ndarray
    """Per recent window, 1 where it is in a contact or beside one, or has been seen before."""
    fit: Fit
    """To the stack and the recent windows."""
    alone: Fit
    """The same, without what the model declares as a prior."""
    bias: np.ndarray
    """The covariance of θ̂'s possible bias, as the stack shows it."""
    doubted: bool
    moments: np.ndarray
    """For the check of the efforts."""
    speed_moments: np.ndarray
    distrusted: np.ndarray
    """Per joint, 1 once its speed has been found to disagree with its positions."""
    changes: np.ndarray

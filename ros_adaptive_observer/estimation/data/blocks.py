"""What the state estimate hands to a learner."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Block:
    """An unbroken run of rows that the tracker has stepped through, and that may be learned from."""

    follows: bool
    """Whether the first row comes directly after the last row of the previous block."""
    t: np.ndarray
    dt: np.ndarray
    ages: np.ndarray
    """The seconds since each input's last sample."""
    inputs_before: np.ndarray
    """u at the start of the step that leads to each row."""
    inputs: np.ndarray
    outputs: np.ndarray
    """NaN where an output has no sample."""
    state: np.ndarray
    """The filter's x̂."""
    observer: np.ndarray
    """The observer's x̂."""
    integrals: np.ndarray
    """For the integral learner: [I_Y | I_fgu] or [Υ | ζ] in the user's units, flattened row by row."""
    observed: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """`design.observed` as the observer took them: interpolated, unwrapped, and NaN for an outlier."""
    restarted: bool = False
    """Whether the state was forgotten since the previous block, as when time has jumped back."""

    @property
    def rows(self) -> np.ndarray:
        """In the layout of a window."""
        return np.column_stack([self.dt, self.ages, self.inputs_before, self.inputs, self.outputs])

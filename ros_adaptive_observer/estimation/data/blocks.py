"""What the state estimate hands to a learner."""

from dataclasses import dataclass, field

import numpy as np

from ...model.model import Model


@dataclass(frozen=True, eq=False)
class Block:
    """An unbroken run of rows that the tracker has stepped through, and that may be learned from."""

    follows: bool
    """Whether the first row comes directly after the last row of the previous block."""
    t: np.ndarray
    """The stamps. Like every array here, it has a row for each row of the block."""
    dt: np.ndarray
    """The seconds of the step that leads to each row."""
    ages: np.ndarray
    """The seconds since each input's last sample."""
    inputs_before: np.ndarray
    """The inputs at the start of that step, with the shape (rows, inputs)."""
    inputs: np.ndarray
    """The inputs at its end."""
    outputs: np.ndarray
    """The outputs, with the shape (rows, outputs), and NaN where there is no sample."""
    state: np.ndarray
    """The filter's x̂, with the shape (rows, states)."""
    observer: np.ndarray
    """The observer's x̂."""
    integrals: np.ndarray
    """For the integral learner: [I_Y | I_fgu] or [Υ | ζ] in the user's units, flattened row by row."""
    observed: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    """`design.observed` as the observer took them: interpolated, unwrapped, and NaN for an outlier."""
    restarted: bool = False
    """Whether the state was forgotten since the previous block, as when time has jumped back."""
    stated: np.ndarray | None = None
    """The latest stated variances before and after each row, as in `window_layout`. None is all 0."""

    def rows(self, model: Model) -> np.ndarray:
        """Returns the rows with the columns of `window_layout`."""
        stated = (
            np.zeros((len(self.t), 2 * len(model.stating_outputs))) if self.stated is None else self.stated
        )
        return np.column_stack([self.dt, self.ages, self.inputs_before, self.inputs, stated, self.outputs])

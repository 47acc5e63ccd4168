"""Removes the spikes of the outputs in a stretch of rows, and finds where they jump."""

from typing import NamedTuple

import numpy as np

from ...model.model import Model
from .noise import unwrapped
from .outliers import jumps, wild_samples

REPORTED_SPIKE_SIGMAS = 10.0
"""Only spikes beyond this are reported. A long recording has a few just past the limit by chance."""
RATE_MARGIN_RATIO = 2
"""An output may move this many times faster than it does at any of the points probed within the ranges."""


class Findings(NamedTuple):
    """What was found in one output, as indices of rows."""

    reported_spikes: np.ndarray
    jumps: np.ndarray


class SpikeRemover:
    """Knows how fast each output can move, and which inputs it follows at once."""

    def __init__(self, model: Model) -> None:
        plant = model.plant
        self._angles = [output.angle for output in model.outputs.values()]
        self._feedthrough = plant.feedthrough
        self._fastest = RATE_MARGIN_RATIO * plant.fastest_outputs
        self._fastest[self._feedthrough.any(axis=1)] = np.inf

    def clean(
        self, output: int, t: np.ndarray, inputs: np.ndarray, y: np.ndarray, sigma: float, exempt: np.ndarray
    ) -> Findings:
        """Overwrites the spikes in `y` with NaN. It holds the output of that index, whose noise is `sigma`.

        `t` and `y` have the shape (rows,), and `inputs` (rows, inputs). `y` is NaN where it has no sample.
        The rows that are `exempt` are passed over.
        """
        angle = self._angles[output]
        given = np.flatnonzero(~np.isnan(y) & ~exempt)
        with np.errstate(all="ignore"):  # stamps may be all but equal
            spikes = wild_samples(t[given], y[given], sigma, angle)
            if len(spikes):
                # A spike is real where an input that feeds through has one too.
                for k in np.flatnonzero(self._feedthrough[output]):
                    spikes = np.setdiff1d(spikes, wild_samples(t[given], inputs[given, k], 0.0))
        reported = np.zeros(0, int)
        if len(spikes):
            large = wild_samples(t[given], y[given], sigma, angle, REPORTED_SPIKE_SIGMAS)
            reported = given[np.intersect1d(spikes, large)]
            y[given[spikes]] = np.nan
            given = np.delete(given, spikes)
        values = unwrapped(y[given]) if angle else y[given]
        return Findings(reported, given[jumps(t[given], values, sigma, self._fastest[output])])

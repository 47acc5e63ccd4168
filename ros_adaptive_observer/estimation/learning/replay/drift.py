"""Finds a steady drift of θ in the stack: a ramp that begins at some window and goes on to the newest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.windows import Window
from ...identification.fit import Fit
from ...identification.sums import CORRELATION_SPANS
from ...inference.quadratic import RELATIVE_RIDGE, firm
from ...inference.significance import chance_limit

MIN_RAMP_WINDOWS = 5
"""A ramp lasts at least this many default windows. A shorter one cannot be told from a change."""
MIN_GAIN_OVER_OTHER_ERRORS = 10.0
"""A ramp must explain this many times as much as all else that is systematic in the residuals."""


class Drift(NamedTuple):
    first_window_kept: int
    """The one at the middle of the ramp."""
    move: np.ndarray
    """Of z, from the start of the ramp until now."""


def ramps_over(windows: Sequence[Window], begins: np.ndarray) -> np.ndarray:
    """[beginning, window]: ramps from 0 at the rows `begins` to 1 at the newest, in each window's middle."""
    middles = np.array([window.first + len(window) / 2 for window in windows])
    end = windows[-1].first + len(windows[-1])
    return np.maximum(middles - begins[:, None], 0) / (end - begins)[:, None]


def find_drift(fit: Fit) -> Drift | None:
    windows = fit.problem.windows
    model = fit.problem.model
    firsts = np.array([window.first for window in windows])
    end = firsts[-1] + len(windows[-1])
    begins = firsts[end - firsts >= MIN_RAMP_WINDOWS * model.default_window * model.sample_rate]
    if not len(begins) or len(windows) < MIN_RAMP_WINDOWS:
        return None
    eye = np.eye(len(fit.z))
    information = fit.total.information
    gradient = fit.total.gradient(fit.z)
    informations = fit.sums.information / fit.scale
    gradients = fit.sums.gradient / fit.scale

    # For each beginning, the best move by least squares, with the common z eliminated.
    ramps = ramps_over(windows, begins)
    cross = np.tensordot(ramps, informations, 1)
    through_z = np.linalg.solve(firm(information), cross)
    curvatures = np.tensordot(ramps**2, informations, 1) - cross @ through_z + eye
    pulls = ramps @ gradients - gradient @ through_z
    moves = np.linalg.solve(curvatures + RELATIVE_RIDGE * eye * information, pulls[..., None])[..., 0]
    gains = (moves * pulls).sum(axis=1)
    best = int(gains.argmax())

    # What the best ramp leaves: disagreement between the windows, and autocorrelation within them.
    common_step = np.linalg.solve(firm(information), gradient) - through_z[best] @ moves[best]
    offsets = common_step + ramps[best][:, None] * moves[best]
    left = gradients - (informations @ offsets[..., None])[..., 0]
    between_windows = (left * np.linalg.solve(firm(informations + eye), left[..., None])[..., 0]).sum()
    correlated = fit.sums.lagged[:, :, 0].sum() / fit.scale / (CORRELATION_SPANS[0] - 1) - gains[best]
    if gains[best] < chance_limit(len(gradient)) + MIN_GAIN_OVER_OTHER_ERRORS * max(
        between_windows, correlated
    ):
        return None
    middle_of_the_ramp = int(np.searchsorted(ramps[best], 1 / 2))
    return Drift(min(middle_of_the_ramp, len(windows) - 2), moves[best])

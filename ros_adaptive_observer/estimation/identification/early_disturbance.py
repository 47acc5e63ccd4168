"""Finds a disturbance in the first seconds, which was stored before there was a fit to test it against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..floats import TINY
from ..inference.quadratic import inverse
from ..results import MIN_WINDOWS_TO_CONVERGE
from ..work import Work
from .fit import Fit, replayed
from .gauss_newton import fitted_from

MIN_SUSPECT_ERROR_RATIO = 4
"""A window is suspect where its mean squared residual is this many times the median window's."""
MIN_DISTURBED_ERROR_RATIO = 25.0
"""It is left out where, at the θ of the rest, that is this many times the worst of the rest."""
MIN_REMAINING_ROWS_RATIO = 4
"""The rest must have this many times its rows."""
MAX_VARIANCE_RISE = 4
"""Leaving it out must not raise any parameter's variance by this factor."""


def without_early_disturbance(fits: Sequence[Fit]) -> Work[Fit | None]:
    """A fit without one early stretch that is far worse than all the rest; None where there is none.

    `fits` are at several memories, shortest first. With a rough model, the worst stretch could be just the
    most informative one, so the rest must outweigh it.
    """
    problem = fits[0].problem
    window = problem.model.default_window
    # A short memory absorbs a push, and a long one smears it over the later windows.
    short_fits = [fit for fit in fits if fit.memory <= window] or fits[:1]
    suspect = _worst_stretch(max(map(_error_ratios, short_fits), key=np.max))
    rest = replace(problem, windows=problem.windows[: suspect.start] + problem.windows[suspect.stop :])
    seconds_before = sum(one.duration for one in problem.windows[: suspect.start])
    if not suspect or seconds_before > (MIN_WINDOWS_TO_CONVERGE + 1) * window:
        return None
    if rest.rows < MIN_REMAINING_ROWS_RATIO * (problem.rows - rest.rows):
        return None
    calm = yield from fitted_from(rest, short_fits[0].estimate, short_fits[0].R, short_fits[-1].memory)
    whole = yield from replayed(problem, calm.z, calm.memory, calm.noise)
    whole_information = whole.sums.information.sum(axis=0) / calm.scale + calm.prior.information
    calm_variances = np.diag(inverse(calm.total.information))
    rest_outweighs = (calm_variances < MAX_VARIANCE_RISE * np.diag(inverse(whole_information))).all()
    usual_errors = _errors(calm).max(axis=0)
    # The few samples of a slow sensor can lie far within the variance that it states, by chance.
    stating = list(problem.model.stating_outputs)
    usual_errors[stating] = np.maximum(usual_errors[stating], 1)
    far_worse = (_errors(whole).max(axis=0) > MIN_DISTURBED_ERROR_RATIO * usual_errors).any()
    return calm if rest_outweighs and far_worse else None


def _worst_stretch(error_ratios: np.ndarray) -> range:
    """The suspect windows around the worst one. It is empty where even that is not suspect."""
    worst = int(error_ratios.argmax())
    calm = np.append(np.flatnonzero(error_ratios < MIN_SUSPECT_ERROR_RATIO), [-1, len(error_ratios)])
    return range(calm[calm <= worst].max() + 1, calm[calm >= worst].min())


def _error_ratios(fit: Fit) -> np.ndarray:
    """Per window, how many times worse than the median window its worst output is."""
    errors = _errors(fit)
    return (errors / np.maximum(np.median(errors, axis=0), TINY)).max(axis=1)


def _errors(fit: Fit) -> np.ndarray:
    """[window, output]: the mean of e²/w."""
    return fit.sums.squares / np.maximum(fit.sums.count, 1)

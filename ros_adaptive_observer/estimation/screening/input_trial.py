"""Decides by the plant's response whether an input's suspect samples are what acted on it.

If they are not, the model explains the rest of the data far better than the whole. Cutting the data into
pieces helps any rough model, so the same cuts at other times must not do as well.
"""

from dataclasses import replace

import numpy as np

from ..identification.fit import Fit
from ..identification.replayer import Replayer
from ..work import Work
from . import bench
from .excerpt import Excerpt
from .faults import Cause, Fault

MIN_VARIANCE_RATIO = 4.0
"""Without the suspect samples, some output's residual variance must be lower by this factor."""
MIN_VARIANCE_RATIO_IF_WHITE = 1.25
"""This much is enough where the residuals are then white."""
FED_THROUGH_MARGIN = 2.0
"""A residual variance within this factor of what the inputs' declared noise causes is a usual one."""
CHANCE_SIGMAS = 3.0
"""A slow output has few samples, so its variance must also fall by this many σ of its own estimate."""
MIN_FITTED_SHARE = 0.25
"""A suspect that leaves less of the rows for the fit cannot be judged, since scraps fit any model."""
LATE_SILENCE_SHARE = 0.5
"""A command that times out is taken to have done so by this share of its longest silence."""
MAX_TIMED_OUT_VARIANCE_RATIO = 1.25
"""It may have timed out if an input of 0 from then on raises no residual variance by this factor."""
CONTROL_SHIFT_SHARES = (0.11, 0.23, 0.37, 0.5)
"""For the control, the cuts are moved by that one of these shares of the rows at which they overlap least."""


def try_input(
    replayer: Replayer, believing: Fit | None, excerpt: Excerpt, fault: Fault
) -> Work[Fault | None]:
    """Returns the fault if it is confirmed. `believing` is the fit to the whole excerpt, if there is one."""
    without = excerpt.screened([fault])
    fit = yield from bench.fitted(replayer, without)
    if fit is None or sum(map(len, fit.problem.windows)) < MIN_FITTED_SHARE * len(excerpt):
        return None
    if believing is None:
        return fault if fit.white else None
    if not _is_far_better(fit, believing):
        return None
    unknown = without.blind & ~excerpt.blind
    shifted = [np.roll(unknown, int(share * len(unknown))) for share in CONTROL_SHIFT_SHARES]
    elsewhere = min(shifted, key=lambda rows: np.count_nonzero(rows & unknown))
    control = yield from bench.fitted(replayer, replace(excerpt, blind=excerpt.blind | elsewhere))
    if control is not None and not _is_far_better(fit, control):
        return None
    may_time_out = fault.cause is Cause.SILENT and excerpt.model.learning.effects
    if may_time_out and (yield from _may_be_zero(fit, without, unknown, fault.signal)):
        return None  # the learner then looks for a time-out
    if fault.cause is Cause.CODE:
        return (yield from _against_holding(fault, believing, replace(without, blind=excerpt.blind)))
    return fault


def _is_far_better(fit: Fit, other: Fit) -> bool:
    least_ratio = MIN_VARIANCE_RATIO_IF_WHITE if fit.white else MIN_VARIANCE_RATIO
    by_chance = np.exp(CHANCE_SIGMAS * np.sqrt(2 / np.maximum(fit.count, 1)))
    # The residuals give the variance of an error that persists only to within a large factor.
    is_white_noise = [output.correlation_time is None for output in fit.problem.model.outputs.values()]
    # A coarse input has no noise at rest. Leaving out its motion lowers the residuals, and shows no fault.
    ratios = other.R / np.maximum(fit.R, FED_THROUGH_MARGIN * fit.fed_through_variances)
    return bool(((ratios > np.maximum(least_ratio, by_chance)) & is_white_noise).any())


def _may_be_zero(fit: Fit, without: Excerpt, silent: np.ndarray, signal: int) -> Work[bool]:
    """Tells whether an input of 0 explains the late part of the silences. `fit` is to the other rows."""
    ages = without.ages()[:, signal]
    late = silent & (ages > LATE_SILENCE_SHARE * ages[silent].max())
    stopped = without.with_column(signal, np.where(late, 0.0, without.values[:, signal]))
    stopped = replace(stopped, blind=without.blind & ~late)
    stopped_fit = yield from bench.fitted(fit.problem.replayer, stopped)
    if stopped_fit is None:
        return False
    ratios = stopped_fit.R / fit.R
    return bool((ratios < MAX_TIMED_OUT_VARIANCE_RATIO).all())


def _against_holding(fault: Fault, believing: Fit, holding: Excerpt) -> Work[Fault | None]:
    """Compares a code with the value before it, as a guess of the input.

    If it is a far better guess, it is a true command, such as a stop, under which the model is rough.
    Otherwise the filter gets the better of the two, since it needs some value.
    """
    assert fault.rule
    fit = yield from bench.fitted(believing.problem.replayer, holding)
    if fit is None or _is_far_better(believing, fit):
        return None
    if np.log(fit.R / believing.R).sum() < 0:
        return fault
    return replace(fault, rule=replace(fault.rule, filtered_after=0.0))

"""Checks the unit and the sign of the efforts and the speeds that the driver gives.

Both checks are small regressions for each joint. They work from moments: the sums of the products of a few
columns, over the windows in which the joint moves, with the shape (joints, columns, columns).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.robot.spec import RobotModel
from ....problems import Problem
from ...floats import TINY
from .regression import ACCELERATION, DIRECTION, EFFORT, RIGID, SPEED, TRAVEL, Windows

FAULT_SIGMAS = 5.0
"""A fault is reported only beyond this many σ, since the checks are repeated at every event."""
CORRELATED_WINDOWS = 8
"""The checks' error bars take this many windows in a row as one independent value."""
MIN_CHECKED_WINDOWS = 40
"""A joint is checked once it has moved in this many windows."""
MIN_EFFORT_WINDOWS = 160
"""The size of a joint's effort counts as known once it has moved in this many windows."""
FITTED_WINDOWS = 8
"""The effort's regression is taken to use up this many degrees of freedom."""
MAX_SPEED_ERROR_SHARE = 0.1
"""A speed is false if its scale differs from that of the positions by more than this share."""
CLEAR_TRAVEL_RATIO = 5
"""Whatever its speed says, a joint moves where its positions show this many times the slowest that counts."""
MAX_UNEXPLAINED_TRAVEL_SHARE = 0.5
"""It is also false if no scale explains more than the rest of this share of what the positions show."""
MIN_DRIVING_FRICTION_SHARE = 0.03
"""Friction that drives proves a wrong sign only where it is more than this share of the effort."""
MIN_HEAVY_SHARE = 1 / 4
"""A joint is heavily loaded if its links need more than this share of what the most loaded joint's do."""
WRONG_SCALE_MEDIAN_RATIO = 4
"""The efforts have the wrong scale if their median is this many times off the URDF. Few URDFs err so much."""
WRONG_SCALE_LEAST_RATIO = 2
"""Each heavily loaded joint must also be this many times off, beyond its error bar."""
_RIDGE = 1e-9
"""Keeps a regression with a unit diagonal solvable where a column is zero."""

# The columns of the moments. Both kinds start with a column of ones.
_ONE, _RIGID, _DIRECTION, _SPEED, _ACCELERATION, _EFFORT = range(6)
_FRICTION = slice(_DIRECTION, _SPEED + 1)
_SPEED_REGRESSORS = slice(1, 3)
_TRAVEL = 3

# Each cause has a place for the joints' names, or for a ratio.
_SIGN = Problem(
    "effort_sign",
    "The effort of {} has the other sign: it opposes what the motion needs.",
    "Give it a negative `robot.effort_scale`.",
)
_ALL_SIGNS = Problem(
    "effort_sign",
    "Every effort has the other sign: it opposes what the URDF's links need.",
    "Multiply `robot.effort_scale` by -1. Only if the arm is on a ceiling, set `robot.gravity` instead.",
)
_SMALL = Problem(
    "effort_scale",
    "The efforts look like currents: they are only {} of what the URDF's links need.",
    "Set `robot.effort_scale` to each drive's N m per A. If the driver leaves gravity out, set "
    "`robot.gravity: [0, 0, 0]`.",
)
_LARGE = Problem(
    "effort_scale",
    "The efforts are {} times what the URDF's links need.",
    "Set `robot.effort_scale` to convert them to N m, or correct the URDF's masses.",
)
_AGAINST = Problem(
    "effort_gravity",
    "The effort of {} opposes what the URDF's links need.",
    "If the arm is on a ceiling or a wall, set `robot.gravity`. Otherwise the effort has the other sign: "
    "give it a negative `robot.effort_scale`.",
)


class _EffortFit(NamedTuple):
    """Each joint's effort, fitted as a multiple of what the URDF's links need, plus the joint's own terms."""

    gain: np.ndarray
    """That multiple."""
    gain_margin: np.ndarray
    """How far it may be off by chance."""
    drag: np.ndarray
    """The power that friction takes, as a share of rms effort times rms speed. It should be positive."""
    drag_margin: np.ndarray
    load: np.ndarray
    """The norm of the efforts that the links need."""


def moments(windows: Windows) -> np.ndarray:
    """Returns the moments for the check of the efforts, with the shape (joints, 6, 6)."""
    return _moments(windows, windows.informative, [RIGID, DIRECTION, SPEED, ACCELERATION, EFFORT])


def speed_moments(windows: Windows, slowest_speeds: np.ndarray) -> np.ndarray:
    """Returns the moments for the check of the speeds, with the shape (joints, 4, 4)."""
    travels = np.abs(windows.columns[..., TRAVEL]) > CLEAR_TRAVEL_RATIO * slowest_speeds
    return _moments(windows, windows.moving | travels, [SPEED, ACCELERATION, TRAVEL])


def _moments(windows: Windows, counted: np.ndarray, columns: list[int]) -> np.ndarray:
    rows = np.where(counted[..., None], np.dstack([np.ones(counted.shape), windows.columns[..., columns]]), 0)
    return rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)


def false_speeds(sums: np.ndarray, cell: float) -> np.ndarray:
    """Tells for each joint whether its speed is unrelated to its positions, on another scale, or late.

    `sums` are from `speed_moments`. The speed that the positions show is fitted as scale·v + lag·a, and a lag
    of up to `cell` seconds passes.
    """
    count = sums[:, _ONE, _ONE]
    inverse = np.linalg.pinv(sums[:, _SPEED_REGRESSORS, _SPEED_REGRESSORS])
    scale_and_lag = (inverse @ sums[:, _SPEED_REGRESSORS, _TRAVEL:])[..., 0]
    fitted_squares = (scale_and_lag * sums[:, _SPEED_REGRESSORS, _TRAVEL]).sum(axis=1)
    residual_squares = np.maximum(sums[:, _TRAVEL, _TRAVEL] - fitted_squares, 0)
    variance = residual_squares * CORRELATED_WINDOWS / np.maximum(count, 1)
    margin = FAULT_SIGMAS * np.sqrt(variance[:, None] * np.diagonal(inverse, axis1=1, axis2=2))
    least_error = np.abs(scale_and_lag - [1, 0]) - margin
    is_off = (least_error > [MAX_SPEED_ERROR_SHARE, cell]).any(axis=1)
    is_unrelated = residual_squares > MAX_UNEXPLAINED_TRAVEL_SHARE * sums[:, _TRAVEL, _TRAVEL]
    return (count >= MIN_CHECKED_WINDOWS) & (is_off | is_unrelated)


def mean_square_effort(sums: np.ndarray) -> np.ndarray:
    """Returns the mean square of each effort from `moments`. It is 0 for a joint that has not moved."""
    return sums[:, _EFFORT, _EFFORT] / np.maximum(sums[:, _ONE, _ONE], 1)


def rms_effort(sums: np.ndarray) -> np.ndarray:
    """Returns the root mean square of each effort from `moments`. It is infinite until it is known."""
    mean_square = mean_square_effort(sums)
    known = (sums[:, _ONE, _ONE] >= MIN_EFFORT_WINDOWS) & (mean_square > 0)
    return np.where(known, np.sqrt(mean_square), np.inf)


def explained(model: RobotModel, sums: np.ndarray, sigma: np.ndarray) -> dict[str, float]:
    """Returns the share of each known effort's variance that a fit with residuals of `sigma` explains."""
    shares = {}
    for joint, own, residual in zip(model.joints, sums, sigma, strict=True):
        count = own[_ONE, _ONE]
        total = own[_ONE, _EFFORT]
        squares = own[_EFFORT, _EFFORT]
        if count >= MIN_EFFORT_WINDOWS and squares * count > total**2:
            variance = squares / count - (total / count) ** 2
            shares[f"{joint}_effort"] = float(max(1 - residual**2 / variance, 0))
    return shares


def faults(model: RobotModel, sums: np.ndarray) -> list[Problem]:
    """Returns a problem for each kind of fault that `moments` show in the efforts."""
    checked = sums[:, _ONE, _ONE] >= MIN_CHECKED_WINDOWS
    fit = _fitted_efforts(sums)
    gain_known = checked & (np.abs(fit.gain) > fit.gain_margin)
    opposes = gain_known & (fit.gain < 0)
    # Friction that drives proves a wrong sign with no need of gravity, unless it is next to none.
    drives = checked & (fit.drag < -fit.drag_margin)
    wrong_sign = drives & ((fit.drag < -MIN_DRIVING_FRICTION_SHARE) | opposes)
    # A light link's moment may have either sign in a rough URDF, so only heavily loaded joints count.
    heavy = gain_known & (fit.load > MIN_HEAVY_SHARE * fit.load.max())
    against_gravity = heavy & opposes & ~wrong_sign

    names = np.array(model.joints)
    found = []
    shows_the_right_sign = (gain_known & ~opposes) | (checked & (fit.drag > fit.drag_margin))
    if opposes.sum() > 1 and not shows_the_right_sign.any():
        found.append(_ALL_SIGNS)
    else:
        for problem, at_fault in ((_SIGN, wrong_sign), (_AGAINST, against_gravity)):
            if at_fault.any():
                found.append(_filled_in(problem, ", ".join(names[at_fault])))
    if wrong_scale := _scale_fault(np.abs(fit.gain[heavy]), fit.gain_margin[heavy]):
        found.append(wrong_scale)
    return found


def _filled_in(problem: Problem, detail: str) -> Problem:
    return replace(problem, cause=problem.cause.format(detail))


def _fitted_efforts(sums: np.ndarray) -> _EffortFit:
    count = sums[:, _ONE, _ONE]
    # The regression is solved with each column scaled to a norm of 1.
    norms = np.sqrt(np.maximum(np.diagonal(sums, axis1=1, axis2=2), TINY))
    scaled = sums / norms[:, None] / norms[..., None]
    inverse = np.linalg.inv(scaled[:, :_EFFORT, :_EFFORT] + _RIDGE * np.eye(_EFFORT))
    coefficients = (inverse @ scaled[:, :_EFFORT, _EFFORT:])[..., 0]
    residual_squares = np.maximum(1 - (coefficients * scaled[:, :_EFFORT, _EFFORT]).sum(axis=1), 0)
    variance = residual_squares * CORRELATED_WINDOWS / np.maximum(count - FITTED_WINDOWS, 1)

    power_per_coefficient = np.zeros_like(coefficients)
    power_per_coefficient[:, _FRICTION] = scaled[:, _SPEED, _FRICTION]
    drag_variance = variance * np.einsum(
        "ji,jik,jk->j", power_per_coefficient, inverse, power_per_coefficient
    )
    unscale = norms[:, _EFFORT] / norms[:, _RIGID]
    return _EffortFit(
        gain=coefficients[:, _RIGID] * unscale,
        gain_margin=FAULT_SIGMAS * np.sqrt(variance * inverse[:, _RIGID, _RIGID]) * unscale,
        drag=(power_per_coefficient * coefficients).sum(axis=1),
        drag_margin=FAULT_SIGMAS * np.sqrt(drag_variance),
        load=norms[:, _RIGID],
    )


def _scale_fault(gains: np.ndarray, margins: np.ndarray) -> Problem | None:
    """Returns a problem if these absolute gains are all far too small, or all far too large."""
    if not len(gains):
        return None
    median = np.median(gains)
    if (gains + margins < 1 / WRONG_SCALE_LEAST_RATIO).all() and median < 1 / WRONG_SCALE_MEDIAN_RATIO:
        return _filled_in(_SMALL, f"{median:.1%}")
    if (gains - margins > WRONG_SCALE_LEAST_RATIO).all() and median > WRONG_SCALE_MEDIAN_RATIO:
        return _filled_in(_LARGE, f"{median:.3g}")
    return None

"""From the replay learner's memory to what a user is told: values, error bars and statuses."""

from typing import NamedTuple

import numpy as np

from . import status
from .fit import MISFIT, Fit
from .memory import ENOUGH_WINDOWS, Memory
from .quadratic import Quadratic
from .results import Belief
from .review import Review
from .windows import Window, has_moved

_DRIFT_SHADOW = 10  # windows after a halving in which nothing is called converged
_RIFT_IF_POOR, _RIFT_IF_FREE = 1 / 3, 1 / 15


class Evidence(NamedTuple):
    theta: np.ndarray
    data: Quadratic
    """Without the prior."""
    scatter: np.ndarray
    """Σ g gᵀ over the windows."""
    misfit: float


def evidence_of(fit: Fit, windows: list[Window]) -> Evidence:
    windows = [window for window in windows if window.serial in fit.replays]
    quadratics = [fit.quadratic(window) for window in windows]
    gradients = np.reshape([part.gradient(fit.theta) for part in quadratics], (len(windows), len(fit.theta)))
    return Evidence(
        fit.theta, fit.folded.plus(quadratics), fit.scatter + gradients.T @ gradients, fit.misfit(windows)
    )


def verdict(
    evidence: Evidence,
    windows: list[Window],
    memory: Memory,
    review: Review,
    doubt: bool,
    changes: tuple[float, ...],
) -> Belief:
    theta, data, scatter, misfit = evidence
    fit, box = memory.fit, memory.fit.model.plant.parameters
    # Innovations larger than the filter expects carry that much less information.
    trust = 1 / misfit if misfit > 1.5 else 1.0
    total = fit.prior + data * trust
    spread = status.covariance(total.information, scatter * trust**2)
    # A missing term pulls the two kinds of fit apart, which shows how much it matters.
    if review.poor_fit or memory.free:
        rift = review.rift * (_RIFT_IF_POOR if review.poor_fit else _RIFT_IF_FREE)
        spread = spread + np.outer(rift, rift)
    unsure = (
        doubt
        or memory.accepted < ENOUGH_WINDOWS
        or memory.accepted - memory.last_halving < _DRIFT_SHADOW
        or not fit.misfit([window for window in windows if window.serial in fit.replays]) < MISFIT
    )
    moved = bool(windows) and has_moved(windows)
    return Belief(
        np.clip(box.middle + box.half * theta, box.low, box.high),
        spread * box.half * box.half[:, None],
        *status.classify(theta, total, spread, review.pinned, moved, unsure),
        excitation=max(0.0, min(np.linalg.eigvalsh(data.information).tolist())) if len(theta) else 0.0,
        windows=len(memory.stack),
        changes=changes,
        fit=review.shares,
        process_noise=fit.q,
        details={
            "rows_replayed": fit.replayer.rows_replayed,
            "halvings": memory.halvings,
            "simulation_focus": memory.free is not None,
        },
    )

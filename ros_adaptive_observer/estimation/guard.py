"""The rules that keep the filter from diverging, as CasADi graphs.

The gate drops a sample beyond 5 σ. The boost raises the process noise while the innovations lean to one
side, and lets it fall again. The counter restarts the filter when the observer is doing better.
"""

from typing import Any

import casadi as ca

from .kalman import choose

GATE = 5.0
OBSERVER_SKIPS = 2
"""The observer leaves out this many gated samples in a row, and takes the rest."""
RESTART_COUNT = 10
STUCK_RUN = 40
"""After this many gated samples in a row the filter restarts, whatever the observer says."""

_MEMORY = 0.95
_LEANING = 0.8  # five standard deviations of that running mean of white innovations
_RISE, _FALL = 4.0, 0.97


def count_against(counter: Any, gated: Any, filter_error: Any, observer_error: Any) -> Any:
    """Rises for a gated sample that the observer predicts twice as well, and falls for any other."""
    worse = ca.logic_not(ca.fabs(filter_error) <= 2 * ca.fabs(observer_error))
    return choose(ca.logic_and(gated, worse), counter + 1, ca.fmax(counter - 1, 0))


def lean(mean: Any, z: Any, run: Any) -> tuple[Any, Any]:
    """The running mean after the normalised innovation `z`, and whether the filter is falling behind."""
    mean = _MEMORY * mean + (1 - _MEMORY) * ca.fmax(ca.fmin(z, GATE), -GATE)
    return mean, ca.logic_or(
        ca.logic_and(ca.fabs(mean) > _LEANING, z * ca.sign(mean) > 1), run > OBSERVER_SKIPS
    )


def boosted(boost: Any, behind: Any, q: Any, largest: float) -> Any:
    """The process noise that is added to the learned q."""
    return choose(
        behind, ca.fmin(_RISE * ca.fmax(boost, q), largest), choose(boost > q / 100, _FALL * boost, 0)
    )

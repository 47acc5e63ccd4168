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
_RISE, _LEAP, _FALL = 4.0, 10.0, 0.88


def count_against(counter: Any, gated: Any, filter_error: Any, observer_error: Any) -> Any:
    """Rises for a gated sample that the observer predicts twice as well, and falls for any other."""
    worse = ca.logic_not(ca.fabs(filter_error) <= 2 * ca.fabs(observer_error))
    return choose(ca.logic_and(gated, worse), counter + 1, ca.fmax(counter - 1, 0))


def lean(mean: Any, z: Any, run: Any) -> tuple[Any, Any]:
    """The running mean after the normalised innovation `z`, and the factor by which to raise the boost.

    `run` counts the gated samples in a row. The factor is 0 while the filter keeps up.
    """
    mean = _MEMORY * mean + (1 - _MEMORY) * ca.fmax(ca.fmin(z, GATE), -GATE)
    leaning = ca.logic_and(ca.fabs(mean) > _LEANING, z * ca.sign(mean) > 1)
    return mean, ca.fmax(_RISE * leaning, _LEAP * (run > OBSERVER_SKIPS))


def boosted(boost: Any, factor: Any, q: Any, felt: Any, largest: float) -> Any:
    """The process noise that is added to the learned q. A leap starts from `felt`, the least that would
    move an output by its noise in one step."""
    fallen = choose(boost > q / 100, _FALL * boost, 0)
    risen = ca.fmax(factor * ca.fmax(boost, q), (factor == _LEAP) * felt)
    return choose(factor, ca.fmin(risen, largest), fallen)

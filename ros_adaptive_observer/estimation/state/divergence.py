"""When the filter counts as lost, and restarts from the certified observer. These are CasADi graphs."""

from typing import Any

import casadi as ca

from ..kalman.graphs import choose

RESTART_COUNT = 8
"""The filter restarts when the count against it reaches this."""
RESTART_GATED_SAMPLES = 40
"""The filter also restarts after this many gated samples in a row."""
OBSERVER_ADVANTAGE_RATIO = 2
"""A gated sample counts against the filter where its error is over this many times the observer's."""


def lost(counter: Any, run: Any) -> Any:
    """Whether to restart: the observer does better, or every sample has surprised the filter for long."""
    return ca.logic_or(counter >= RESTART_COUNT, run >= RESTART_GATED_SAMPLES)


def count_against(counter: Any, gated: Any, filter_error: Any, observer_error: Any) -> Any:
    """Rises for a gated sample that the observer predicts twice as well, and falls for any other."""
    worse = ca.logic_not(ca.fabs(filter_error) <= OBSERVER_ADVANTAGE_RATIO * ca.fabs(observer_error))
    return choose(ca.logic_and(gated, worse), counter + 1, ca.fmax(counter - 1, 0))

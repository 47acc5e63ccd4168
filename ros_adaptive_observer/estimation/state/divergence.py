"""The rules that keep the filter from diverging, as CasADi graphs.

The gate drops a sample beyond 5 σ. The boost raises the process noise while the innovations lean to one
side, and lets it fall again. The counter restarts the filter when the observer is doing better.
"""

from typing import Any

import casadi as ca
import numpy as np

from ...model.model import Model
from ..kalman.graphs import choose
from ..kalman.process_noise import declared_or, widest
from ..standards import CLEARLY, FEW, HANDFUL, MANY, MARKED, ROUNDING, SLIVER, WILD


def least_process_noise(model: Model) -> np.ndarray:
    """The Q below which a state's error bar would not cover rounding and the integrator."""
    return declared_or(model, ROUNDING * widest(model))


def gate(colour: Any) -> Any:
    """Coloured innovations wander further, and a sample that is dropped for that leaves the filter lost."""
    return WILD * ca.sqrt(colour)


def lasting(run: Any) -> Any:
    """Whether so many gated samples in a row are more than a glitch."""
    return run > HANDFUL // 2


def lost(counter: Any, run: Any) -> Any:
    """Whether to restart: the observer does better, or the filter has taken no sample for long."""
    return ca.logic_or(counter >= FEW, run >= MANY)


def count_against(counter: Any, gated: Any, filter_error: Any, observer_error: Any) -> Any:
    """Rises for a gated sample that the observer predicts twice as well, and falls for any other."""
    worse = ca.logic_not(ca.fabs(filter_error) <= 2 * ca.fabs(observer_error))
    return choose(ca.logic_and(gated, worse), counter + 1, ca.fmax(counter - 1, 0))


def lean(mean: Any, z: Any, run: Any, colour: Any) -> tuple[Any, Any]:
    """The running mean after the normalised innovation `z`, and the factor by which to raise the boost.

    `run` counts the gated samples in a row. The factor is 0 while the filter keeps up.
    """
    mean = mean + (ca.fmax(ca.fmin(z, gate(colour)), -gate(colour)) - mean) * 2 / MANY
    # It stops as soon as the filter gains on the plant, long before the mean shows that.
    leaning = ca.logic_and(MANY * mean**2 > gate(colour) ** 2, z * mean > mean**2)
    return mean, ca.fmax(MARKED * leaning, CLEARLY * (lasting(run)))


def boosted(boost: Any, factor: Any, usual: Any, felt: Any) -> Any:
    """The process noise that is added to the `usual` one; both are shares of the widest.

    A leap starts from `felt`, the least that would move an output by its noise in one step.
    """
    usual = ca.fmax(usual, ROUNDING)
    fallen = choose(boost > SLIVER * usual, (1 - 1 / FEW) * boost, 0)
    risen = ca.fmax(factor * ca.fmax(boost, usual), (factor == CLEARLY) * felt)
    return choose(factor, ca.fmin(risen, 1), fallen)


def strain(boost: Any, usual: Any) -> Any:
    """See alarm.py."""
    return boost / ca.fmax(usual, ROUNDING)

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

MIN_PROCESS_NOISE_SHARE = 1e-12
"""The least process noise, as a share of the widest. It is about the rounding error of a long sum."""
GATE_SIGMAS = 5.0
"""An innovation beyond this is gated. White noise gets so far once in two million samples."""
MAX_GLITCH_SAMPLES = 2
"""Up to this many gated samples in a row are a glitch of the sensor."""
RESTART_COUNT = 8
"""The filter restarts when the count against it reaches this."""
RESTART_GATED_SAMPLES = 40
"""The filter also restarts after this many gated samples in a row."""
OBSERVER_ADVANTAGE_RATIO = 2
"""A gated sample counts against the filter where its error is over this many times the observer's."""
BIAS_AVERAGING_SAMPLES = 40
"""The span of the innovations' running mean. It is long enough to show a bias of one σ beyond the gate."""
BIASED_BOOST_FACTOR = 4
"""The boost rises by this factor at each sample while the innovations lean to one side."""
GATED_BOOST_FACTOR = 10.0
"""The boost rises by this factor while samples stay gated. It must exceed `BIASED_BOOST_FACTOR`."""
BOOST_DECAY_SHARE = 1 / 8
"""The boost loses this share of itself at each sample while the filter keeps up."""
NEGLIGIBLE_BOOST_SHARE = 0.03
"""A boost that has fallen to this share of the usual process noise is dropped."""


def least_process_noise(model: Model) -> np.ndarray:
    """The Q below which a state's error bar would not cover rounding and the integrator."""
    return declared_or(model, MIN_PROCESS_NOISE_SHARE * widest(model))


def gate(colour: Any) -> Any:
    """Coloured innovations wander further, and a sample that is dropped for that leaves the filter lost."""
    return GATE_SIGMAS * ca.sqrt(colour)


def lasting(run: Any) -> Any:
    """Whether so many gated samples in a row are more than a glitch."""
    return run > MAX_GLITCH_SAMPLES


def lost(counter: Any, run: Any) -> Any:
    """Whether to restart: the observer does better, or the filter has taken no sample for long."""
    return ca.logic_or(counter >= RESTART_COUNT, run >= RESTART_GATED_SAMPLES)


def count_against(counter: Any, gated: Any, filter_error: Any, observer_error: Any) -> Any:
    """Rises for a gated sample that the observer predicts twice as well, and falls for any other."""
    worse = ca.logic_not(ca.fabs(filter_error) <= OBSERVER_ADVANTAGE_RATIO * ca.fabs(observer_error))
    return choose(ca.logic_and(gated, worse), counter + 1, ca.fmax(counter - 1, 0))


def lean(mean: Any, z: Any, run: Any, colour: Any) -> tuple[Any, Any]:
    """The running mean after the normalised innovation `z`, and the factor by which to raise the boost.

    `run` counts the gated samples in a row. The factor is 0 while the filter keeps up.
    """
    mean = mean + (ca.fmax(ca.fmin(z, gate(colour)), -gate(colour)) - mean) * 2 / BIAS_AVERAGING_SAMPLES
    # It stops as soon as the filter gains on the plant, long before the mean shows that.
    leaning = ca.logic_and(BIAS_AVERAGING_SAMPLES * mean**2 > gate(colour) ** 2, z * mean > mean**2)
    return mean, ca.fmax(BIASED_BOOST_FACTOR * leaning, GATED_BOOST_FACTOR * lasting(run))


def boosted(boost: Any, factor: Any, usual: Any, felt: Any) -> Any:
    """The process noise that is added to the `usual` one; both are shares of the widest.

    A leap starts from `felt`, the least that would move an output by its noise in one step.
    """
    usual = ca.fmax(usual, MIN_PROCESS_NOISE_SHARE)
    fallen = choose(boost > NEGLIGIBLE_BOOST_SHARE * usual, (1 - BOOST_DECAY_SHARE) * boost, 0)
    risen = ca.fmax(factor * ca.fmax(boost, usual), (factor == GATED_BOOST_FACTOR) * felt)
    return choose(factor, ca.fmin(risen, 1), fallen)


def strain(boost: Any, usual: Any) -> Any:
    """See alarm.py."""
    return boost / ca.fmax(usual, MIN_PROCESS_NOISE_SHARE)

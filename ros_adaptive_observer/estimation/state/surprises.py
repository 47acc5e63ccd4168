"""What the filter does when an output surprises it, as CasADi graphs. kalman/surprises.py defines a boost.

A sample beyond the gate is first held to be a glitch, and hardly counts. Once the surprise lasts, the model
is held to be wrong: that output's boost rises until the sample is plausible, and it counts in full. The boost
also rises while the innovations lean to one side. Otherwise it follows their size, and so dies away.

Innovations that are large and jump from one sample to the next show a sensor that has become noisier, and
not a wrong model. That sensor's variance is then raised to their *jitter*.
"""

from typing import Any, NamedTuple

import casadi as ca

from ..kalman.graphs import choose
from ..kalman.surprises import MAX_GLITCH_SAMPLES

MAX_WRONG_MOVE_RATIO = 2
"""A model that is quite wrong can miss by this many times its own move, as when it moves the wrong way."""
WRONG_MOVE_SIGMAS = 2
"""After a surprise, an error as large as the model's own move lies at this many σ."""
ALERTED_GATE_SHARE = 0.5
"""While the model is known to fail, a slow output needs less evidence: it has few samples to give any."""
LEAN_SAMPLES = 40
"""The span of the innovations' running mean. It is long enough to show a bias of one σ beyond the gate."""
LEAN_BOOST_FACTOR = 4
"""The boost rises by this factor at each sample while the innovations lean to one side."""
MIN_BOOST_FACTOR = 0.6
MAX_BOOST_FACTOR = 2.0
"""Otherwise it is scaled by e²/w within these limits. On white noise it then falls by a seventh a sample."""
JITTER_SAMPLES = 16
"""The span of the jitter's running mean."""
MAX_JITTER_RATIO = 9
"""One sample counts for at most this many times that mean, so that a glitch cannot pass for noise."""
NOISIER_SENSOR_RATIO = 4
"""A sensor has become noisier once its jitter is this many times the usual variance of its innovations."""
_SECOND_DIFFERENCE_GAIN = 6
"""The variance of the second difference of white noise, over that of the noise."""


class Expected(NamedTuple):
    """One output's entries of `Surprises`."""

    gate: Any
    usual_variance: Any
    slow: Any
    wait: Any
    least_boost: Any
    most_boost: Any


def gate(expected: Expected, alerted: Any) -> Any:
    """The σ beyond which a sample is a surprise. `alerted` says whether some output has a large boost."""
    return choose(ca.logic_and(alerted, expected.slow), ALERTED_GATE_SHARE * expected.gate, expected.gate)


def is_no_glitch(run: Any, e: Any, predicted_move: Any, is_slow: Any) -> Any:
    """Whether the model is to blame for the last of `run` samples in a row beyond the gate.

    A slow output cannot wait for further samples. Its error `e` is believed at once if a failure of the
    model could have caused it, while the model moved that output by `predicted_move`.
    """
    is_plausible = ca.fabs(e) <= MAX_WRONG_MOVE_RATIO * ca.fabs(predicted_move)
    return ca.logic_or(run > MAX_GLITCH_SAMPLES, ca.logic_and(is_slow, is_plausible))


def boost_for(e: Any, expected: Expected) -> Any:
    """The boost that makes an error `e` plausible."""
    return ca.fmin(e**2, expected.gate**2 * expected.most_boost)


def boost_for_a_wrong_move(predicted_move: Any, expected: Expected) -> Any:
    """A failure may have begun just before a slow output's sample, so all of its next move may be wrong."""
    return choose(expected.slow, boost_for(predicted_move / WRONG_MOVE_SIGMAS, expected), 0)


def running_mean(mean: Any, z: Any, gate: Any) -> Any:
    """The innovations' mean after the normalised innovation `z`."""
    limited = ca.fmax(ca.fmin(z, gate), -gate)
    return mean + (limited - mean) * 2 / LEAN_SAMPLES


def following_boost(boost: Any, z: Any, mean: Any, expected: Expected) -> Any:
    """The boost after a sample with the normalised innovation `z`, which `mean` includes."""
    is_biased = LEAN_SAMPLES * mean**2 > expected.gate**2
    falls_behind = z * mean > mean**2  # this ends when the filter gains, long before the mean shows it
    raised = LEAN_BOOST_FACTOR * ca.fmax(boost, expected.least_boost)
    scaled = boost * ca.fmax(ca.fmin(z**2, MAX_BOOST_FACTOR), MIN_BOOST_FACTOR)
    scaled = choose(scaled > expected.least_boost, scaled, 0)
    return ca.fmin(choose(ca.logic_and(is_biased, falls_behind), raised, scaled), expected.most_boost)


def following_jitter(jitter: Any, second_difference: Any, expected: Expected) -> Any:
    """The variance of the white noise that would give the innovations their recent second differences."""
    limit = MAX_JITTER_RATIO * ca.fmax(jitter, expected.usual_variance)
    sample = ca.fmin(second_difference**2 / _SECOND_DIFFERENCE_GAIN, limit)
    return jitter + (sample - jitter) / JITTER_SAMPLES


def sensor_variance(R: Any, jitter: Any, expected: Expected) -> Any:
    """The fitted `R`, unless the sensor has become noisier."""
    return choose(jitter > NOISIER_SENSOR_RATIO * expected.usual_variance, jitter, R)

"""The graph that corrects the filter by one output's sample. surprises.py has the rules."""

from typing import Any, NamedTuple

import casadi as ca

from ..kalman.filter import Innovation, Kalman, SampleNoise
from ..kalman.graphs import choose, present
from . import surprises
from .surprises import Expected


class Watch(NamedTuple):
    """What the filter remembers of one output."""

    unchecked: Any
    """Whether the next sample is taken whatever it is, as the first after a start."""
    run: Any
    """How many samples in a row have been beyond the gate."""
    mean: Any
    """The running mean of the normalised innovations."""
    boost: Any
    prediction: Any
    """Of the last sample."""
    residual: Any
    """That sample less its prediction."""
    residual_step: Any
    """That residual less the one before."""
    jitter: Any


class Corrected(NamedTuple):
    x: Any
    watch: Watch
    gated: Any
    """Whether there was a sample, and it lay beyond the gate."""
    is_glitch: Any
    """Whether the observer should leave the value out."""
    slow_failure: Any
    """Whether the output is slow, and has shown that the model fails."""
    boost_on_a_failure: Any
    """The least boost, where this or another slow output of the same row shows that."""
    missed: Any
    """The state's error that a surprise has shown, times the seconds for which it may have lasted."""
    cost: Any
    """Twice the sample's negative log-likelihood. One beyond the gate counts as if it were on it."""


class Corrector:
    """Corrects by the output at `index`. `variance_per_boost` is that output's row in `Surprises`."""

    def __init__(self, kalman: Kalman, index: int, expected: Expected, variance_per_boost: Any) -> None:
        self._kalman = kalman
        self._index = index
        self._expected = expected
        self._variance_per_boost = variance_per_boost

    def corrected(
        self, x: Any, u: Any, y: Any, has_sample: Any, noise: SampleNoise, watch: Watch, alerted: Any
    ) -> Corrected:
        kalman = self._kalman
        expected = self._expected
        innovation = kalman.innovation(self._index, x, y, u, noise)
        e = innovation.e
        gate = surprises.gate(expected, alerted)
        surprised = ca.logic_not(_passes(innovation, gate, watch))
        run = choose(surprised, watch.run + 1, 0)

        move = kalman.error(self._index, watch.prediction, x, u)
        believed = ca.logic_and(surprised, surprises.is_no_glitch(run, e, move, expected.slow))
        is_usable = ca.logic_and(has_sample, innovation.sound)
        blames_the_model = ca.logic_and(is_usable, believed)
        boost_on_a_failure = choose(is_usable, surprises.boost_for_a_wrong_move(move, expected), 0)
        needed_boost = choose(
            blames_the_model, ca.fmax(surprises.boost_for(e, expected), boost_on_a_failure), 0
        )
        widened = kalman.widen(blames_the_model, needed_boost * self._variance_per_boost, innovation)
        passes = _passes(widened, expected.gate, watch)
        # A sample beyond the gate gets the variance that would put it on the gate, so it counts for little.
        excess = choose(passes, 0, (e / expected.gate) ** 2 - widened.w)
        corrected = kalman.correct(x, is_usable, widened._replace(w=widened.w + excess, R=widened.R + excess))
        missed = choose(blames_the_model, (corrected - x) * expected.wait, 0)

        z = e / ca.sqrt(innovation.w)
        mean = surprises.running_mean(watch.mean, z, expected.gate)
        residual = choose(present(e), e, watch.residual)
        residual_step = residual - watch.residual
        following = Watch(
            unchecked=0,
            run=run,
            mean=mean,
            boost=ca.fmax(surprises.following_boost(watch.boost, z, mean, expected), needed_boost),
            prediction=choose(present(e), y - e, watch.prediction),
            residual=residual,
            residual_step=residual_step,
            jitter=surprises.following_jitter(watch.jitter, residual_step - watch.residual_step, expected),
        )
        watch = Watch(*(choose(has_sample, new, old) for new, old in zip(following, watch, strict=True)))
        gated = ca.logic_and(has_sample, ca.logic_not(passes))
        is_glitch = ca.logic_not(ca.logic_or(passes, believed))
        cost = choose(is_usable, ca.fmin(z**2, expected.gate**2) + ca.log(innovation.w), 0)
        slow_failure = ca.logic_and(blames_the_model, expected.slow)
        return Corrected(corrected, watch, gated, is_glitch, slow_failure, boost_on_a_failure, missed, cost)


def _passes(innovation: Innovation, gate: Any, watch: Watch) -> Any:
    is_within_gate = innovation.e**2 <= gate**2 * innovation.w
    return ca.logic_and(ca.logic_or(is_within_gate, watch.unchecked), innovation.sound)

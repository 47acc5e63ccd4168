"""What the published filter needs to know to answer a surprise. state/surprises.py has its rules.

A *boost* belongs to one output. It is further process noise, measured by the variance that it adds to that
output in the time that it takes to tell a surprise from a glitch. Only the equations which that output shows
get any of it.
"""

from dataclasses import dataclass

import numpy as np

from ...model.model import Model
from ...model.sensors import sensed
from ..floats import TINY
from .disturbances import disturbances_of
from .observability import Linearisation, visibility
from .process_noise import learns_process_noise, widest

GATE_SIGMAS = 5.0
"""White noise gets so far once in two million samples."""
MAX_GLITCH_SAMPLES = 2
"""Up to this many samples in a row beyond the gate are a glitch of the sensor."""
SLOW_OUTPUT_STEPS = 5
"""An output is slow if the model runs on for more steps than this between its samples."""
LEAST_BOOST_SHARE = 1e-6
"""On an exact model a boost starts from this share of the output's variance, where it changes nothing yet."""
BLAME_PERIODS = 5
"""An equation is judged by what it does to the outputs within this many periods of the slowest."""


@dataclass(frozen=True, eq=False)
class Surprises:
    """Each array has an entry, or a row, for each output. A column is for one of the filter's states."""

    gates: np.ndarray
    """An innovation beyond this many σ is a surprise."""
    usual_variances: np.ndarray
    """Of an innovation, once the filter has settled."""
    slow: np.ndarray
    """Whether the output is slow."""
    waits: np.ndarray
    """The seconds that it takes to tell a surprise from a glitch."""
    least_boosts: np.ndarray
    """Where a boost starts: about what the usual process noise does."""
    most_boosts: np.ndarray
    """What the widest process noise would do."""
    noise_per_boost: np.ndarray
    """The process noise that a boost of 1 gives each state."""
    variance_per_boost: np.ndarray
    """What that noise adds to each state's variance before the surprise is believed."""


def surprises_for(model: Model, slopes: Linearisation, R: np.ndarray, periods: np.ndarray) -> Surprises:
    """For an exact model with these slopes, whose outputs have these seconds between their samples."""
    working = sensed(model)
    squared_half = working.plant.states.half**2
    states = len(squared_half)
    disturbances = disturbances_of(model)
    slow = periods * model.sample_rate > SLOW_OUTPUT_STEPS
    waits = np.where(slow, 1, MAX_GLITCH_SAMPLES + 1) * periods
    shapes = _blame(working, slopes, R, periods)
    widest_Q = np.where(learns_process_noise(working), widest(working.plant), 0) / squared_half

    noise = np.zeros((len(R), states + disturbances.size))
    variance = np.zeros_like(noise)
    most_boosts = np.zeros(len(R))
    for j, (shape, wait) in enumerate(zip(shapes, waits, strict=True)):
        effects = visibility(slopes.A, slopes.H[:, [j]], wait)
        if 0 < shape @ effects < np.inf:
            Q = shape / (shape @ effects)
            noise[j, :states] = Q * squared_half
            variance[j, :states] = (Q * wait + _onto_kinematic_states(working, slopes.H[:, j])) * squared_half
            most_boosts[j] = widest_Q @ effects
    # An output's own equation can fail too, where it has a disturbance.
    for place, j in enumerate(disturbances.outputs, states + len(disturbances.states)):
        noise[j, place] = 1 / waits[j]
        variance[j, place] = 1
        most_boosts[j] += working.plant.output_reach[j] ** 2
    return Surprises(
        np.full(len(R), GATE_SIGMAS), R, slow, waits, LEAST_BOOST_SHARE * R, most_boosts, noise, variance
    )


def _blame(model: Model, slopes: Linearisation, R: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """For each output, the proportions in which the equations get noise, in squared half-ranges.

    An equation is blamed by the share of its visibility that is due to this output, so one that another
    sensor watches closely is left alone. It then gets noise in inverse proportion to its visibility, so
    that neither the units nor the ranges matter.
    """
    span = max(model.default_window, BLAME_PERIODS * periods.max())
    by_output = np.array([visibility(slopes.A, slopes.H[:, [j]], span) for j in range(len(R))])
    information = by_output / (R * periods)[:, None]
    total = np.fmax(information.sum(axis=0), 1)
    return np.where(learns_process_noise(model), information / total**2, 0)


def _onto_kinematic_states(model: Model, H: np.ndarray) -> np.ndarray:
    """The variances with which the kinematic states in an output would give it a variance of 1.

    They have no noise of their own, and take up that of their speeds. `H` has a row for each point.
    """
    squared_slopes = np.where(model.plant.kinematic, (H**2).mean(axis=0), 0)
    return np.where(squared_slopes > 0, 1 / max(squared_slopes.sum(), TINY), 0)

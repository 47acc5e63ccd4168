"""Chooses the noise model: where to start, whether the model is exact, and how far to trust hidden states."""

import math

import numpy as np

from ..work import Work
from .scoring import Evaluate, Point, descend, point_at
from .unknowns import Unknowns

GUESS_RATIO = 30.0
"""Each further guess has this many times the model's error, in variance."""
PERSISTENCE_GUESSES = 4
PERSISTENCE_RATIO = 10.0
"""An error that persists is first tried at this many further variances, each this many times the last."""
CHANCE_GAIN = 4.0
"""A noise that is not there lowers the cost by more than this once in forty times."""
CAUTION_RESOLUTION_RATIO = 2.0
"""The most noise that a hidden state may have is found to within this factor."""


def most_likely(evaluate: Evaluate, unknowns: Unknowns, guess: np.ndarray, steps: int) -> Work[Point | None]:
    """Returns None where the filter diverges.

    It never starts from an earlier answer: a noise that had vanished there could not come back.
    """
    low = unknowns.low.copy()
    if unknowns.persistent:
        guess = guess.copy()
        low[unknowns.persistent] = yield from _persistent_variances(evaluate, unknowns, guess, steps)
        guess[unknowns.persistent] = low[unknowns.persistent]
    start = yield from _scaled_up(evaluate, unknowns, guess)
    if start.cost == math.inf:
        return None
    best = yield from descend(evaluate, start, low, unknowns.high, steps)
    exact = yield from _without_model_error(evaluate, unknowns, best)
    if exact.cost < best.cost + CHANCE_GAIN * len(unknowns.model_errors):
        return exact
    return (yield from _with_cautious_hidden_states(evaluate, unknowns, best))


def _persistent_variances(
    evaluate: Evaluate, unknowns: Unknowns, guess: np.ndarray, steps: int
) -> Work[np.ndarray]:
    """Returns the logarithms of the variances that the errors which persist would have on an exact model.

    The samples cannot tell such an error from a state that wanders. To book it as the state's would give an
    estimate that follows the sensor's error, with an error bar that denies it.
    """
    places = unknowns.persistent
    vector = guess.copy()
    on_states = unknowns.errors_of_the_equations
    vector[on_states] = unknowns.low[on_states]
    best = yield from point_at(evaluate, vector)
    # Below about its jitter such an error is all white, so the cost may be flat before it falls.
    for _ in range(PERSISTENCE_GUESSES):
        vector = vector.copy()
        vector[places] = np.minimum(vector[places] + math.log(PERSISTENCE_RATIO), unknowns.high[places])
        best = min(best, (yield from point_at(evaluate, vector)), key=lambda point: point.cost)
    if best.cost < math.inf:
        low = best.vector.copy()
        high = best.vector.copy()
        low[places] = unknowns.low[places]
        high[places] = unknowns.high[places]
        best = yield from descend(evaluate, best, low, high, steps)
    return best.vector[places]


def _scaled_up(evaluate: Evaluate, unknowns: Unknowns, guess: np.ndarray) -> Work[Point]:
    """Raises all of the model's errors together, for as long as that lowers the cost."""
    best = yield from point_at(evaluate, guess)
    while True:
        vector = best.vector.copy()
        vector[unknowns.model_errors] += math.log(GUESS_RATIO)
        trial = yield from point_at(evaluate, np.minimum(vector, unknowns.high))
        if not trial.cost < best.cost:
            return best
        best = trial


def _without_model_error(evaluate: Evaluate, unknowns: Unknowns, rough: Point) -> Work[Point]:
    """The best noise for an exact model, which books all that it leaves as the sensors' noise."""
    R = unknowns.noise(rough.vector).outputs
    first = yield from point_at(evaluate, unknowns.without_model_error(R))
    if first.cost == math.inf:
        return first
    R = R * first.innovations.mean_squares(len(R))
    return (yield from point_at(evaluate, unknowns.without_model_error(R)))


def _with_cautious_hidden_states(evaluate: Evaluate, unknowns: Unknowns, best: Point) -> Work[Point]:
    """Gives each hidden state of a rough model the most process noise that the data cannot rule out.

    The likelihood may hardly depend on that noise. With none, an error would stay for ever, unannounced.
    """
    for k in unknowns.hidden:
        most_cost = best.cost + CHANCE_GAIN
        too_much = unknowns.high[k]
        while too_much - best.vector[k] > math.log(CAUTION_RESOLUTION_RATIO):
            vector = best.vector.copy()
            vector[k] = (vector[k] + too_much) / 2
            trial = yield from point_at(evaluate, vector)
            if trial.cost < most_cost:
                best = trial
            else:
                too_much = vector[k]
    return best

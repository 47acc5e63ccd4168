"""Tells stamps that no clock gave, as from a driver that puts milliseconds into `sec`.

Stamps may well differ from the arrivals: a simulator runs fast or slow, and a bag that a script wrote arrived
all at once. So they are overruled only where the arrivals fit the model's sample_rate, and they do not.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...signals.clock import JUMP

MIN_MESSAGES = 20
MAX_SPEED = 20
"""The stamps' step may exceed 1/sample_rate by this factor, times that by which the arrivals miss it."""
MAX_SLOWNESS = 200
"""The same for a step that is too short. Simulators are often slow, and seldom fast."""
MAX_ARRIVALS_PER_PERIOD = 20
"""Messages that come faster than this may have been written by a script, and their arrivals prove nothing."""
MIN_JUMPS = 3
MAX_SECONDS_PER_JUMP = 2.0
"""A clock is set, or a simulator is reset, less often. A fraction in the wrong unit jumps each second."""
MIN_BACKWARD_SHARE = 0.9
_STRAY_WINDOW = 5


def why_nonsense(arrival: np.ndarray, stamp: np.ndarray, values: np.ndarray, period: float) -> str:
    """Returns what the stamps do that no clock does, as words to follow "stamps". Empty if they are sound.

    The arrays are those of one signal, in order of arrival. `period` is 1/sample_rate.
    """
    new = (np.diff(stamp, prepend=np.nan) != 0) | (np.diff(values, prepend=np.nan) != 0)
    arrival, stamp = arrival[new], stamp[new]
    if stamp.size < MIN_MESSAGES or not np.ptp(stamp):
        return ""
    arrival_step = (arrival[-1] - arrival[0]) / (arrival.size - 1)
    if not arrival_step > period / MAX_ARRIVALS_PER_PERIOD:
        return ""
    steps = np.diff(stamp)
    moves = steps[steps != 0]
    if np.mean(moves < 0) > MIN_BACKWARD_SHARE and moves.size >= MIN_MESSAGES:
        return "run backwards"
    jumps = _jumps(arrival, stamp)
    if jumps >= MIN_JUMPS and jumps * MAX_SECONDS_PER_JUMP > arrival[-1] - arrival[0]:
        return f"jump {jumps:,} times in {stamp.size:,} messages, while those arrive steadily"
    usual_step = np.median(np.abs(moves)) * moves.size / steps.size  # a coarse clock moves only now and then
    mean_step = np.abs(steps).mean()  # bursts shorten the usual step, and stray stamps lengthen this one
    misfit = max(arrival_step / period, period / arrival_step)
    too_fast = usual_step / period > MAX_SPEED * misfit
    too_slow = period / mean_step > MAX_SLOWNESS * misfit and moves.size >= MIN_MESSAGES
    if too_fast or too_slow:
        return f"are {usual_step:.3g} s apart, while the messages arrive {arrival_step:.3g} s apart"
    return ""


def _jumps(arrival: np.ndarray, stamp: np.ndarray) -> int:
    """Counts the lasting jumps of the stamps between messages that arrived as usual."""
    lag = np.pad(arrival - stamp, _STRAY_WINDOW // 2, mode="edge")
    lag_steps = np.diff(np.median(sliding_window_view(lag, _STRAY_WINDOW), axis=1))
    arrival_steps = np.diff(arrival)
    jumped = np.abs(lag_steps - np.median(lag_steps)) > JUMP
    on_time = np.abs(arrival_steps - np.median(arrival_steps)) < JUMP / 2
    return int(np.count_nonzero(jumped & on_time))

"""Finds a driver that publishes faster than it measures, without the model."""

import numpy as np

MIN_REPEATED_SHARE = 0.2
"""More than this share of the samples must be repeats. Noise of a few counts repeats fewer by chance."""
MIN_CHANGES = 25
"""A signal is judged only once its value has changed this many times."""
MIN_LEAP_COUNTS = 3.0
"""A change of more than this many of the sensor's counts is a leap, which a still signal does not make."""
MIN_REVERSAL_SHARE = 0.2
"""A signal flickers if it turns back at more than this share of its values."""
MAX_PROMPT_REVERSAL_SHARE = 0.2**2
"""A flicker is stale if fewer than this share of its turns come after a single sample."""
MAX_RUN_MEDIANS = 3.0
"""A value that is held for longer than this many times the median is a rest, however it begins."""


def longest_run(y: np.ndarray) -> int:
    """Returns the most samples in a row that have one value."""
    y = y[~np.isnan(y)]
    return int(np.diff([0, *(np.flatnonzero(np.diff(y)) + 1), len(y)]).max())


def repeats(y: np.ndarray) -> float:
    """Returns how many times each value of `y` is published, or 0 where it is measured anew each time.

    A quantised signal that is truly still repeats too. But it enters and leaves a value by a count or so, and
    where its noise flickers between two counts, it often does so at once. A stale value does neither.
    """
    y = y[~np.isnan(y)]
    changes = np.flatnonzero(np.diff(y)) + 1
    if len(changes) < MIN_CHANGES:
        return 0.0
    moves = y[changes] - y[changes - 1]
    # A run is the samples between two changes. Run k is entered by move k, and left by move k + 1.
    run_lengths = np.diff(changes)
    reverses = moves[:-1] * moves[1:] < 0
    flickers = reverses.mean() > MIN_REVERSAL_SHARE
    stale_flicker = flickers and (run_lengths[reverses] == 1).mean() < MAX_PROMPT_REVERSAL_SHARE
    if not stale_flicker:
        count_size = np.diff(np.unique(y)).min()
        leaps = np.abs(moves) > MIN_LEAP_COUNTS * count_size
        run_lengths = run_lengths[leaps[:-1] & leaps[1:]]
    if not len(run_lengths):
        return 0.0
    run_lengths = run_lengths[run_lengths <= MAX_RUN_MEDIANS * np.median(run_lengths)]
    repeated_samples = (run_lengths - 1).sum()
    if repeated_samples > MIN_REPEATED_SHARE * len(y):
        return float(np.median(run_lengths))
    return 0.0

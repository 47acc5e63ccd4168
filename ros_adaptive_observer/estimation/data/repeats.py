"""Finds a driver that publishes faster than it measures, without the model."""

import numpy as np

from ..standards import NOTABLE

_SHARE = 0.2
"""Of the samples. Noise of a few counts repeats fewer by chance, and fewer would do no harm."""


def repeats(y: np.ndarray) -> float:
    """How many times each value of `y` is published, or 0 where it is measured anew each time.

    A quantised signal that is truly still repeats too. But it enters and leaves a value by a count or so, and
    where its noise flickers between two counts, it often does so at once. A stale value does neither.
    """
    y = y[~np.isnan(y)]
    firsts = np.flatnonzero(np.diff(y)) + 1
    if len(firsts) < 1 / _SHARE**2:
        return 0.0
    moves, lengths = y[firsts] - y[firsts - 1], np.diff(firsts)
    leaps, flickers = np.abs(moves) > NOTABLE * np.diff(np.unique(y)).min(), moves[:-1] * moves[1:] < 0
    slow_flicker = flickers.mean() > _SHARE and (lengths[flickers] == 1).mean() < _SHARE**2
    lengths = lengths if slow_flicker else lengths[leaps[:-1] & leaps[1:]]
    # A rest is no repeat, however it begins.
    lengths = lengths[lengths <= NOTABLE * np.median(lengths)] if len(lengths) else lengths
    return float(np.median(lengths)) if (lengths - 1).sum() > _SHARE * len(y) else 0.0

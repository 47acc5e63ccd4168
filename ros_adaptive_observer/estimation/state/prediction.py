"""The estimate at the present: the tracker run on, provisionally, over the rows that still wait.

It keeps the carry after each row. A new sample then costs one row, and a late one the rows since its stamp.
"""

import numpy as np

from ...model.integrator import STEP_SLACK
from ..data.timeline import Timeline
from .tracker import Tracker


class Lookahead:
    def __init__(self, timeline: Timeline, tracker: Tracker) -> None:
        self._timeline, self._tracker = timeline, tracker
        self._carries = np.empty((256, tracker.scan.size))
        self._empty_row = np.full((1, timeline.layout.size), np.nan)
        self._time = tracker.layout.index("t")

    def at(self, t: float) -> np.ndarray:
        """The carry at time `t`, from the samples stamped up to then. It is valid until the next call."""
        timeline, tracker = self._timeline, self._tracker
        count = timeline.count_until(t)
        done = min(timeline.changed, count)
        if done == 0:
            self._carries[0] = tracker.carry
        # Empty rows split the steps that are too long; the last step ends at t itself.
        index, step = done, timeline.step
        previous = float(self._carries[done, self._time])
        while True:
            following = timeline.stamps[index] if index < count else t
            if STEP_SLACK * step < following - previous <= timeline.gap:
                following = previous + step
                timeline.insert(index, following)
                count += 1
            elif index == count:
                break
            previous, index = following, index + 1
        if count + 1 >= len(self._carries):
            self._carries = np.concatenate([self._carries, np.empty((count + 1, tracker.scan.size))])
        tracker.scan(self._carries[done:], self._rows_up_to(t, done, count), tracker.constants)
        timeline.changed = count
        return self._carries[count + 1 if previous < t else count]

    def _rows_up_to(self, t: float, first: int, count: int) -> np.ndarray:
        """Returns the timeline's rows from `first` up to `count`, and then an empty row at `t`."""
        self._empty_row[0, 0] = t
        if not self._tracker.has_delays:
            return np.concatenate([self._timeline.rows[first:count], self._empty_row])
        rows = np.concatenate([self._timeline.rows[:count], self._empty_row])
        self._tracker.delay_inputs(rows)
        return rows[first:]

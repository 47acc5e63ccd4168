"""A series of any length in a bounded number of points, which still shows each spike."""

import numpy as np


class Thinned:
    """Keeps the first and the last row, and the rows with the least and the greatest value of each bucket.

    A row is (t, value, ...). Buckets double in length whenever there would be more than `points` rows.
    """

    def __init__(self, width: int, points: int) -> None:
        self.rows = np.empty((0, width))
        self._numbers = np.empty(0, int)
        self._points, self._count, self._bucket = points, 0, 1

    def add(self, *columns: np.ndarray) -> "Thinned":
        rows = np.column_stack(columns)
        rows = rows[np.isfinite(rows[:, 1])]
        self.rows = np.concatenate([self.rows, rows])
        self._numbers = np.concatenate([self._numbers, self._count + np.arange(len(rows))])
        self._count += len(rows)
        if len(self.rows) > self._points:
            while 2 * (self._count // self._bucket + 2) > self._points:
                self._bucket *= 2
            buckets = self._numbers // self._bucket
            order = np.lexsort((self.rows[:, 1], buckets))
            starts = np.flatnonzero(np.diff(buckets, prepend=-1))
            kept = np.unique([0, len(buckets) - 1, *order[starts], *order[starts - 1]])
            self.rows, self._numbers = self.rows[kept], self._numbers[kept]
        return self

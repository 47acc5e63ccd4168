"""Long computations that can be paused."""

import functools
import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from ..kernels import COMPILED
from ..kernels.compiler import started

T = TypeVar("T")
Work = Generator[float | None, None, T]
"""A computation that pauses every millisecond or so, so that a node can step in between.

Only code that runs a kernel over windows yields a number: the cost of what it does next, in arithmetic
operations. Other code yields None, and only where it would otherwise run for more than about 2 ms.
"""
COMPILED_OPERATIONS_PER_SLICE = 1.5e6
INTERPRETED_OPERATIONS_PER_SLICE = 8e4
"""Either takes at most about a third of a millisecond, after which a kernel pauses."""


def rows_per_slice(path: str, operations_per_row: float) -> int:
    """How many rows a kernel that runs on that `path` may take between two pauses."""
    operations = COMPILED_OPERATIONS_PER_SLICE if path == COMPILED else INTERPRETED_OPERATIONS_PER_SLICE
    return max(1, int(operations // operations_per_row))


def complete(work: Work[T]) -> T:
    """Runs `work` to its end."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


def side_by_side(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """The results of independent jobs, which share the cores: a kernel does not hold Python's lock."""
    if len(jobs) < 2:
        return [job() for job in jobs]
    pool = ThreadPoolExecutor(min(len(jobs), os.cpu_count() or 1))
    try:
        return list(pool.map(lambda job: job(), jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def each(works: Sequence[Work[T]], at_once: bool) -> Work[list[T]]:
    """The results of independent works: one after another, or `at_once` and with no pause."""
    if at_once:
        return side_by_side([functools.partial(complete, work) for work in works])
    results = []
    for work in works:
        results.append((yield from work))
    return results


def in_the_background(job: Callable[[], T]) -> Work[T]:
    """For a job that cannot pause, such as a compiler's."""
    future = started(job)
    while not wait([future], timeout=2e-4).done:
        yield None
    return future.result()


class Budget:
    """Credit for work, earned by data and not by time, so that a recording always gives one answer."""

    _OPERATIONS_PER_SECOND = 3e8
    """At most a tenth of a core."""
    _LEAST_REPLAYS = 25
    """Per row, however large the model: with fewer, its first fit would never catch up."""

    def __init__(self, sample_rate: float, operations_per_replay: float) -> None:
        self._per_row = max(
            self._OPERATIONS_PER_SECOND / sample_rate, self._LEAST_REPLAYS * operations_per_replay
        )
        self.credit = 0.0

    def earn(self, rows: int) -> None:
        """Debt is carried over, and credit is not."""
        self.credit = min(self.credit, 0.0) + rows * self._per_row

    def spend(self, work: Work[None], until_empty: bool = False) -> Work[bool]:
        """Runs `work`, and charges for it. Returns whether it has ended; if not, it can be given again."""
        while not (until_empty and self.credit <= 0):
            try:
                self.credit -= next(work) or 0
            except StopIteration:
                return True
            yield None
        return False

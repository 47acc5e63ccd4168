"""A whole recording's windows, with their rows in an archive, so that memory hardly grows with its length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.windows import Window, joined
from ...identification.fit import Fit
from ...identification.problem import FitProblem
from ...identification.replayer import Silence
from ..interface import Archive
from .stack import DEFAULT_SIZE, ROWS_PER_PLACE


@dataclass(frozen=True)
class _Span:
    """Implements `Rows`."""

    archive: Archive
    first: int
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self.count)
        return self.archive.read(self.first + start, stop - start)


class Record:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.start_again([])

    def start_again(self, windows: Sequence[Window]) -> None:
        self._archive.clear()
        self._windows: list[Window] = []
        self._left_out: list[Window] = []
        self._rows = 0
        self.add(windows)

    def add(self, windows: Sequence[Window]) -> None:
        for window in windows:
            self._add(window)

    def add_left_out(self, windows: Sequence[Window]) -> None:
        """Windows that disagreed with the stack. An effect may yet explain them."""
        for window in windows:
            self._archive.append(window.rows[:])
            self._left_out.append(replace(window, rows=_Span(self._archive, self._rows, len(window))))
            self._rows += len(window)

    def _add(self, window: Window) -> None:
        """Short windows are joined, as in the stack."""
        self._archive.append(window.rows[:])
        self._rows += len(window)
        chain = [window]
        short = min(ROWS_PER_PLACE, self._rows / DEFAULT_SIZE)
        if self._windows and window.follows(self._windows[-1]) and len(self._windows[-1]) < short:
            chain.insert(0, self._windows.pop())
        count = sum(map(len, chain))
        self._windows.append(joined(chain, _Span(self._archive, self._rows - count, count)))

    def windows(self) -> tuple[Window, ...]:
        return tuple(self._windows)

    def left_out(self) -> tuple[Window, ...]:
        return tuple(self._left_out)

    @staticmethod
    def loaded(fit: Fit) -> Fit:
        """With its rows in memory, so that it outlives the archive."""
        windows = tuple(replace(window, rows=window.rows[:]) for window in fit.problem.windows)
        return replace(fit, problem=replace(fit.problem, windows=windows))

    @staticmethod
    def together(problems: Sequence[FitProblem]) -> FitProblem:
        """Several recordings as one problem. They share θ, and each has its own first state."""
        whole = problems[0]
        for problem in problems[1:]:
            last = whole.windows[-1:]
            first, run = (last[0].first + len(last[0]) + 1, last[0].run + 1) if last else (0, 0)
            windows = (
                replace(window, first=window.first + first, run=window.run + run)
                for window in problem.windows
            )
            whole = replace(
                whole,
                windows=(*whole.windows, *windows),
                prior=replace(
                    whole.prior, marginalised=whole.prior.marginalised + problem.prior.marginalised
                ),
                noise_floor=np.minimum(whole.noise_floor, problem.noise_floor),
                silence=Silence(
                    np.maximum(whole.silence.crossing, problem.silence.crossing),
                    whole.silence.autocorrelation,
                ),
            )
        return whole

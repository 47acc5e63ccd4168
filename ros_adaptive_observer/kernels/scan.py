"""The recursion of a step function over rows. ADAPTIVE_OBSERVER_COMPILE=0 chooses the virtual machine."""

import ctypes
import os
import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .compiler import CompilerError, libraries
from .loops import Loops
from .source import source_of

COMPILED, INTERPRETED = "compiled", "interpreted"

_Runner = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]
"""(start, rows, constants, shown, end)"""
_NOTHING = np.empty((0, 0))
_BATCHES = (64, 8, 1)


class Scan:
    """The recursion carry <- following(carry, row, constants), from SX vectors.

    With `loops`, the carry goes on with their tail. `trouble` says why a compiler was of no use.
    Several threads may run one scan at once.
    """

    def __init__(
        self, carry: Any, row: Any, constants: Any, following: Any, loops: Loops | None = None
    ) -> None:
        self.size: int = carry.numel() + (loops.tail if loops else 0)
        self._widths = (row.numel(), constants.numel())
        self.loops = loops
        pieces = self.pieces = _pieces([carry, row, constants], following, loops)
        """The scalar code before each of the loops' calls, and after the last."""
        self.operations: int = sum(piece.n_instructions() for piece in pieces)
        """Per row, outside the loops."""
        self.path, self.trouble = INTERPRETED, ""
        if os.environ.get("ADAPTIVE_OBSERVER_COMPILE") != "0":
            try:
                self._run, self.path = _compiled(pieces, loops), COMPILED
                return
            except CompilerError as error:
                self.trouble = str(error)
        if loops:
            tail, following = loops.closed(following, constants)
            carry = ca.vertcat(carry, tail)
        self._run = _interpreted(ca.Function("step", [carry, row, constants], [ca.cse(following)]))

    def __call__(self, carries: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> None:
        """Fills carries[k + 1] from carries[k] and rows[k], in place. All three are C-ordered doubles."""
        self._check(carries.shape[1], len(carries) - 1, rows, constants)
        if len(rows):
            self._run(carries[0], rows, constants, carries[1:], carries[len(rows)])

    def run(self, start: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """`start`, and then the carry after each row."""
        carries = np.empty((len(rows) + 1, start.size))
        carries[0] = start
        self(carries, np.ascontiguousarray(rows, float), constants)
        return carries

    def advance(
        self, carry: np.ndarray, rows: np.ndarray, constants: np.ndarray, shown: np.ndarray = _NOTHING
    ) -> None:
        """Takes `carry` through the rows, in place. Each row of `shown` gets the first part of a carry."""
        self._check(carry.size, len(shown) if shown.size else len(rows), rows, constants)
        if shown.shape[1] > self.size:
            raise ValueError(f"a carry has only {self.size} entries to show")
        self._run(carry, rows, constants, shown, carry)

    def _check(self, size: int, room: int, rows: np.ndarray, constants: np.ndarray) -> None:
        if size != self.size or (rows.shape[1], constants.size) != self._widths or room < len(rows):
            sizes = (size, rows.shape[1], constants.size)
            raise ValueError(f"arrays of widths {sizes} do not fit a kernel of {(self.size, *self._widths)}")


def _pieces(inputs: list[Any], following: Any, loops: Loops | None) -> list[Any]:
    """A function for the arguments of each call, and one for the following carry."""
    calls = loops.calls if loops else []
    inputs = [*inputs, ca.vertcat(ca.SX(0, 1), *(call.results for call in calls))]
    wanted = [*(call.arguments for call in calls), ca.densify(following)]
    return [ca.Function(f"piece{k}", inputs, [ca.cse(vector)]) for k, vector in enumerate(wanted)]


def _compiled(pieces: list[Any], loops: Loops | None) -> _Runner:
    units, names = source_of(pieces, loops)
    loaded = libraries(units)
    scan = loaded[0].kernel_scan
    table = (ctypes.c_void_p * len(names))(
        *(ctypes.cast(loaded[-1][name], ctypes.c_void_p) for name in names)
    )
    view: Any = (ctypes.c_char * 0).from_buffer  # the quickest way to an array's address
    scan.argtypes, scan.restype = [ctypes.c_void_p] * 5 + [ctypes.c_longlong] * 2 + [ctypes.c_void_p], None

    def run(
        start: np.ndarray, rows: np.ndarray, constants: np.ndarray, shown: np.ndarray, end: np.ndarray
    ) -> None:
        scan(
            view(start), view(rows), view(constants), view(shown), view(end), len(rows), shown.shape[1], table
        )

    return run


def _interpreted(step: Any) -> _Runner:
    batches: list[Any] = []
    for size in _BATCHES:
        carry, constants = ca.MX.sym("carry", step.size1_in(0)), ca.MX.sym("constants", step.size1_in(2))
        rows = ca.MX.sym("rows", step.size1_in(1), size)
        carries = step.mapaccum(size)(carry, rows, ca.repmat(constants, 1, size))
        function = ca.Function("batch", [carry, rows, constants], [carries])
        batches.append((size, *function.buffer(), np.empty((size, step.size1_in(0)))))
    alone = threading.Lock()  # the buffers serve one caller at a time

    def run(
        start: np.ndarray, rows: np.ndarray, constants: np.ndarray, shown: np.ndarray, end: np.ndarray
    ) -> None:
        done, width, carry = 0, shown.shape[1], start.copy()
        with alone:
            for size, buffer, evaluate, carries in batches:
                while len(rows) - done >= size:
                    buffer.set_arg(0, carry.data)
                    buffer.set_arg(1, rows[done : done + size].data)
                    buffer.set_arg(2, constants.data)
                    buffer.set_res(0, carries.data)
                    evaluate()
                    if width:
                        shown[done : done + size] = carries[:, :width]
                    carry[:], done = carries[-1], done + size
        end[:] = carry

    return run

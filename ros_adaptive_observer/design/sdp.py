"""Solves a semidefinite program that is written as plain NumPy functions of its unknowns.

The functions must be affine. Their coefficients are read off at the unit vectors, so the solver sees the
very inequalities that the check evaluates.

Clarabel, the solver that comes with cvxpy, is called directly: importing cvxpy outlasts most designs.
"""

import itertools
import os
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse

from ..isolation import Failed, TooLarge, isolated
from ..model.errors import NoCertificateError
from .time_limit import SOLVER_MEMORY, current_limit

Values = dict[str, np.ndarray]
_LARGE_PROGRAM = 2e6
"""Entries in the solver's Hessian. A program with more takes seconds, and so runs where it can be stopped."""
_LONGEST_SOLVE = 86400.0
"""Seconds, where there is no limit."""


class NoSolverError(NoCertificateError):
    """Clarabel is not installed."""


def minimise(
    shapes: dict[str, tuple[int, ...] | int],
    cost: Callable[[Values], Any],
    conditions: Callable[[Values], list[np.ndarray]],
) -> Values | None:
    """The unknowns of least cost that make each stack of `conditions` negative semidefinite.

    A shape that is one number stands for a symmetric matrix. None means that the solver found nothing in
    the time that is left; an answer is only a candidate, to be checked.
    """
    if not find_spec("clarabel"):
        raise NoSolverError("Clarabel is not installed, and a design needs it: pip install clarabel.")
    layout, count = _layout(shapes)
    limit = current_limit()

    def unpack(vector: np.ndarray) -> Values:
        return {name: vector[positions] for name, positions in layout.items()}

    def flat(vector: np.ndarray) -> np.ndarray:
        values = unpack(vector)
        return np.concatenate([np.ravel(cost(values)), *(stack.ravel() for stack in conditions(values))])

    offset = flat(np.zeros(count))
    units = itertools.takewhile(lambda _: not limit.expired, np.eye(count))
    slopes = _sparse_columns((flat(unit) - offset for unit in units), offset.size)
    if limit.expired or not (np.isfinite(slopes.data).all() and np.isfinite(offset).all()):
        return None
    stacks = conditions(unpack(np.zeros(count)))
    sizes = [stack.shape[-1] for stack in stacks if stack.size for _ in stack]
    slopes = slopes.tocsr()
    found = _solved(slopes[0].toarray().ravel(), slopes[1:], offset[1:], sizes)
    return None if found is None else unpack(found)


def _solved(cost: np.ndarray, slopes: Any, offset: np.ndarray, sizes: list[int]) -> np.ndarray | None:
    limit = current_limit()
    limit.announce_after_a_silence()  # one attempt can take many solves
    hessian_entries = sum((size * (size + 1) / 2) ** 2 for size in sizes)
    try:
        if hessian_entries < _LARGE_PROGRAM:
            return _by_clarabel(cost, slopes, offset, sizes)
        limit.announce()
        wait = min(max(limit.remaining, 0.0), _LONGEST_SOLVE)
        on_all_cores = (wait + 1) * (os.cpu_count() or 1)
        return isolated(
            _by_clarabel, cost, slopes, offset, sizes, memory=SOLVER_MEMORY, seconds=on_all_cores, wait=wait
        )
    except TooLarge:
        limit.out_of_memory = True
        return None
    except Failed:
        return None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Clarabel's numerical breakdown is no Exception
            raise
        return None


def _sparse_columns(columns: Iterable[np.ndarray], height: int) -> Any:
    rows, values = [np.zeros(0, int)], [np.zeros(0)]
    for dense in columns:
        rows.append(np.flatnonzero(dense))
        values.append(dense[rows[-1]])
    starts = np.cumsum(list(map(len, rows)))
    return scipy.sparse.csc_matrix(
        (np.concatenate(values), np.concatenate(rows), starts), (height, len(rows) - 1)
    )


def _by_clarabel(cost: np.ndarray, slopes: Any, offset: np.ndarray, sizes: list[int]) -> np.ndarray | None:
    """The matrices lie one after the other in slopes·x + offset. Clarabel takes a triangle of each."""
    import clarabel

    places, weights, start = [], [], 0
    for size in sizes:
        rows, columns = np.tril_indices(size)
        places.append(start + rows * size + columns)
        weights.append(np.where(rows == columns, 1.0, np.sqrt(2)))
        start += size**2
    kept, weight = np.concatenate(places), np.concatenate(weights)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        scipy.sparse.csc_matrix((cost.size, cost.size)),
        cost,
        (scipy.sparse.diags(weight) @ slopes[kept]).tocsc(),
        -weight * offset[kept],
        [clarabel.PSDTriangleConeT(size) for size in sizes],
        settings,
    ).solve()
    return (
        np.array(solution.x) if str(solution.status) in ("Solved", "AlmostSolved", "MaxIterations") else None
    )


def _layout(shapes: dict[str, tuple[int, ...] | int]) -> tuple[dict[str, np.ndarray], int]:
    """Where each entry of each unknown lies in one vector, and that vector's length."""
    layout, count = {}, 0
    for name, shape in shapes.items():
        if isinstance(shape, int):
            positions, upper = np.zeros((shape, shape), int), np.triu_indices(shape)
            size = upper[0].size
            positions[upper] = positions[upper[::-1]] = np.arange(size)
        else:
            size = int(np.prod(shape))
            positions = np.arange(size).reshape(shape)
        layout[name], count = positions + count, count + size
    return layout, count

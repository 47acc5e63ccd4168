"""Solves a semidefinite program that is written as plain NumPy functions of its unknowns.

The functions must be affine. Their coefficients are read off at the unit vectors, so the solver sees the
very inequalities that the check evaluates. This is the only module that imports cvxpy.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse

from ..model.errors import NoCertificateError

Values = dict[str, np.ndarray]


class NoSolverError(NoCertificateError):
    """cvxpy is not installed."""


def minimise(
    shapes: dict[str, tuple[int, ...] | int],
    cost: Callable[[Values], Any],
    conditions: Callable[[Values], list[np.ndarray]],
) -> Values | None:
    """The unknowns of least cost that make each stack of `conditions` negative semidefinite.

    A shape that is one number stands for a symmetric matrix. None means that the solver found nothing;
    an answer is only a candidate, to be checked.
    """
    try:
        import cvxpy
    except ImportError:
        raise NoSolverError("cvxpy is not installed, and a design needs it: pip install cvxpy.") from None
    layout, count = _layout(shapes)

    def unpack(vector: np.ndarray) -> Values:
        return {name: vector[positions] for name, positions in layout.items()}

    def flat(vector: np.ndarray) -> np.ndarray:
        values = unpack(vector)
        return np.concatenate([np.ravel(cost(values)), *(stack.ravel() for stack in conditions(values))])

    offset = flat(np.zeros(count))
    slopes = scipy.sparse.vstack([scipy.sparse.csr_matrix(flat(unit) - offset) for unit in np.eye(count)])
    if not (np.isfinite(slopes.data).all() and np.isfinite(offset).all()):
        return None
    slopes, unknowns, constraints, start = slopes.T.tocsr(), cvxpy.Variable(count), [], 1
    for stack in conditions(unpack(np.zeros(count))):
        for size in [stack.shape[-1]] * (len(stack) if stack.size else 0):
            rows = slice(start, start + size**2)
            matrix = slopes[rows] @ unknowns + offset[rows]
            constraints.append(cvxpy.reshape(matrix, (size, size), order="F") << 0)
            start += size**2
    problem = cvxpy.Problem(cvxpy.Minimize(slopes[0].toarray().ravel() @ unknowns), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=_solver(cvxpy))
    except cvxpy.SolverError:
        return None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Clarabel's numerical breakdown is no Exception
            raise
        return None
    return None if unknowns.value is None else unpack(unknowns.value)


@cache
def _solver(cvxpy: Any) -> str | None:
    """An interior-point solver if there is one: the first-order default is too inexact here."""
    installed = cvxpy.installed_solvers()
    return next((name for name in ("CLARABEL", "CVXOPT") if name in installed), None)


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

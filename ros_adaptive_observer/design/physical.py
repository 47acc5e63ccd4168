"""The nearest robot that can exist: a small SDP, in the metric of the fit itself."""

import warnings

import numpy as np

from ..model.errors import InputError
from ..model.robot.inertia import SIZE, pseudo_inertia
from ..model.robot.sizes import Sizes

_MARGIN = 1e-5
"""Of a body's usual size, by which its pseudo-inertia stays positive definite: above the solver's error."""


def nearest_physical(
    theta: np.ndarray, information: np.ndarray, low: np.ndarray, high: np.ndarray, sizes: Sizes
) -> np.ndarray:
    """θ begins with the ten numbers of each body. What the data cannot see moves first, and at no cost."""
    maps = []
    for mass, length in zip(sizes.body_masses, sizes.body_lengths, strict=True):
        units = np.array([length, length, length, 1])
        maps.append(
            np.array(
                [(pseudo_inertia(one) / np.outer(units, units) / mass).ravel() for one in np.eye(SIZE)]
            ).T
        )
    bodies = [(onto, slice(SIZE * k, SIZE * (k + 1))) for k, onto in enumerate(maps)]
    if all(np.linalg.eigvalsh((onto @ theta[own]).reshape(4, 4))[0] >= _MARGIN for onto, own in bodies):
        return theta
    try:
        import cvxpy as cp
    except ImportError:
        raise InputError(
            "making the links physical needs cvxpy. Install it with `pip install cvxpy`."
        ) from None
    root, move = np.linalg.inv(np.linalg.cholesky(information)).T, cp.Variable(len(theta))
    moved = theta + root @ move
    conditions = [
        cp.reshape(onto @ moved[own], (4, 4), order="C") >> _MARGIN * np.eye(4) for onto, own in bodies
    ]
    if (has_a_low := np.isfinite(low)).any():
        conditions.append(moved[has_a_low] >= low[has_a_low])
    if (has_a_high := np.isfinite(high)).any():
        conditions.append(moved[has_a_high] <= high[has_a_high])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cp.Problem(cp.Minimize(cp.norm(move)), conditions).solve(solver=cp.CLARABEL)
    except cp.SolverError:
        pass
    if move.value is None:
        raise InputError("no physical links fit these efforts. Check their scale and sign, and the URDF.")
    return np.clip(theta + root @ move.value, low, high)

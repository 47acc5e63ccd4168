"""Which windows the history stack keeps."""

import itertools

import numpy as np

from .quadratic import solve
from .windows import Window

DEFAULT_SIZE = 20
IDLE = 0.01
JOINED_ROWS = 1600


def is_idle(information: np.ndarray, stored: np.ndarray) -> bool:
    """Whether a window adds next to nothing to the stack: tr((I + ΣΨ)⁻¹Ψ) < 0.01."""
    size = len(information)
    return size > 0 and bool(np.trace(solve(stored + np.eye(size), information)) < IDLE)


def least_useful(informations: np.ndarray) -> int:
    """The window whose loss leaves the largest λ_min(I + ΣΨ); among near ties, the largest determinant."""
    size = informations.shape[1]
    if size == 0:
        return 0
    left = np.linalg.eigvalsh(informations.sum(axis=0) - informations)
    left = 1 + np.maximum(left, 1e-12 * left.max())
    candidates = np.flatnonzero(left[:, 0] >= (1 - 1e-3) * left[:, 0].max())
    return int(candidates[np.log(left[candidates]).sum(axis=1).argmax()])


def joinable(windows: list[Window]) -> int | None:
    """The first of the two chained windows that are shortest together, where they are short enough.

    Joining them makes room and loses nothing, so that short windows still keep a slow plant's whole story.
    """
    pairs = [
        (len(first.rows) + len(second.rows), k)
        for k, (first, second) in enumerate(itertools.pairwise(windows[:-1]))
        if second.follows == first.serial and first.weight == second.weight
    ]
    rows, index = min(pairs, default=(JOINED_ROWS + 1, 0))
    return index if rows <= JOINED_ROWS else None

"""What the outputs cannot see. No gain moves such a mode, so its own decay is a ceiling on the rate."""

from contextlib import suppress
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..certificate.bounds import Bounds, Terms
from ..certificate.enclosure import Unbounded, enclose
from ..model.plant import Plant


@dataclass(frozen=True)
class Blind:
    """States that, for some Jacobian within the bounds, reach no output and decay at no more than `rate`."""

    states: tuple[int, ...]
    rate: float
    lost: tuple[tuple[int, int], ...]
    """The entries (row, column) through which they would be seen, if their bounds did not hold 0."""


def blind_spot(plant: Plant, bounds: Bounds) -> Blind | None:
    """The slowest unseen mode that is found, when every entry that can be 0 is taken to be."""
    half, n = plant.states.half, plant.states.half.size
    ratio = half / np.concatenate([half, np.ones(bounds.low.shape[1] - n)])[:, None]
    low, high = bounds.low.sum(axis=0) * ratio, bounds.high.sum(axis=0) * ratio
    vanishes = (low <= 0) & (high >= 0)
    found = []
    for choice in ((low + high) / 2, high):
        slopes, nonlinear = np.split(np.where(vanishes, 0.0, choice), [n])
        np.fill_diagonal(slopes, np.diag(high))
        basis = _unobservable(slopes, np.vstack([plant.C * half, nonlinear]))
        if basis.size:
            poles, modes = np.linalg.eig(basis.T @ slopes @ basis)
            slowest = poles.real >= poles.real.max() - 1e-9 * np.abs(poles).max()
            inside = np.abs(basis @ modes[:, slowest]).max(axis=1) > 1e-6
            seen = np.concatenate([np.abs(basis).max(axis=1) < 1e-6, np.ones(len(nonlinear), bool)])
            lost = np.argwhere(vanishes & (high > low) & inside & seen[:, None])
            rate = -float(poles.real.max())
            rate = 0.0 if abs(rate) < 1e-10 * np.abs(slopes).max() else rate
            found.append(
                Blind(tuple(np.flatnonzero(inside).tolist()), rate, tuple((i, j) for i, j in lost.tolist()))
            )
    return min(found, key=lambda blind: blind.rate, default=None)


def _unobservable(A: np.ndarray, C: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the unobservable subspace. A coupling counts however weak it is."""
    unseen, rows = np.eye(len(A)), C
    sizes = np.abs(C)
    while unseen.size and rows.size:
        # Each row is measured against the terms that it was summed from, which tells rounding from weakness.
        scale = np.linalg.norm(sizes @ np.abs(unseen), axis=1, keepdims=True)
        _, singular, directions = np.linalg.svd(rows @ unseen / np.where(scale > 0, scale, 1))
        rank = int((singular > 1e-10).sum())
        seen, unseen = directions[:rank] @ unseen.T, unseen @ directions[rank:].T
        rows, sizes = seen @ A, np.abs(seen) @ np.abs(A)
    return unseen


def zeros(terms: Terms, row: int, column: int) -> list[str]:
    """The names, parameters first, whose range holds 0 and which make this slope vanish there."""
    model, slope, found = terms.plant.model, terms.slopes[0][row, column], []
    for name, quantity in {**model.parameters, **model.states, **model.inputs}.items():
        symbol = terms.plant.symbols[name]
        if quantity.range[0] <= 0 <= quantity.range[1] and ca.depends_on(slope, symbol):
            rest = ca.substitute(slope, symbol, ca.SX(0))
            with suppress(Unbounded):
                if enclose(rest, terms.ranges, rough=True) == (0, 0):
                    found.append(name)
    return found

"""Guaranteed bounds of one expression g over a box, by adaptive bisection.

The upper bound on a piece with centre c and half-widths r is the lesser of plain interval arithmetic and
the mean-value form g(c) + Σ |∂g/∂vᵢ|·rᵢ. A piece on which g is monotone in a variable shrinks to the face
that holds its maximum. The pieces with the highest bounds are split until those are close to a value that g
takes. The lower bound is the upper bound of −g, and the two searches share each evaluation.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..model.plant import column
from .program import Program

TOLERANCE = 0.01
WORK = 8_000_000
"""The operations, summed over all pieces, after which a search settles for the bounds that it has."""
_ROUNDS = 200
_PARENTS = 48
_CUTS = 3
_PROOF_EFFORT = 16
_POINT = 1e-9
"""Of a range. Interval arithmetic is all but exact on so narrow a piece."""

Ranges = dict[int, tuple[float, float]]
"""The range of each symbol, by its `element_hash`."""


class Unbounded(Exception):
    """The expression has no known bound in the small box from `low` to `high` of `symbols`.

    A pole has been `found` where the box has shrunk to a point, or nearly. Otherwise the search gave up, and
    the fault may be that of interval arithmetic alone.
    """

    def __init__(self, symbols: Any, low: np.ndarray, high: np.ndarray, found: bool) -> None:
        super().__init__("no bound")
        self.symbols, self.low, self.high, self.found = symbols, low, high, found


@dataclass
class _Pieces:
    """A column per piece. Those of side 0 look for the lower bound, and those of side 1 for the upper."""

    side: np.ndarray
    low: np.ndarray
    high: np.ndarray
    bound: np.ndarray
    score: np.ndarray
    """Per variable, how much a cut across it promises."""

    def __getitem__(self, chosen: np.ndarray) -> "_Pieces":
        return _Pieces(*(values[..., chosen] for values in vars(self).values()))

    def __add__(self, other: "_Pieces") -> "_Pieces":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Pieces(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def halves(self, affine: np.ndarray) -> "_Pieces":
        """Each piece cut in two. Across a variable in which g is affine, the two faces are enough."""
        count = self.side.size
        across, first = self.score.argmax(axis=0), np.arange(count)
        low, high, faces = self.low[across, first], self.high[across, first], affine[across]
        self.score[across, first] *= np.where(faces, 0, 0.5)
        both = self + self
        both.high[across, first] = np.where(faces, low, (low + high) / 2)
        both.low[across, first + count] = np.where(faces, high, (low + high) / 2)
        return both


class _Search:
    def __init__(self, expression: Any, ranges: Ranges) -> None:
        variables = ca.symvar(expression)
        self.symbols = column(variables)
        low, high = np.array([ranges[v.element_hash()] for v in variables]).T[:, :, None]
        self._span = high - low
        self._value = Program(expression, self.symbols)
        self._gradient = Program(ca.cse(ca.gradient(expression, self.symbols)), self.symbols)
        self.work = 0
        self.reached = np.full(2, -np.inf)
        """Per side, the highest value of −g or g that has been seen."""
        self.settled = np.full(2, -np.inf)
        """Per side, the highest bound among the pieces that need no more splitting."""
        low, high = np.tile(low, 2), np.tile(high, 2)
        self.open = self._bound(_Pieces(np.arange(2), low, high, np.full(2, np.inf), high - low))

    def refine(self, goal: np.ndarray) -> bool:
        """Splits the worst of the pieces whose bound is above the goal of their side; False if none is."""
        done = self.open.bound <= goal[self.open.side]
        np.maximum.at(self.settled, self.open.side[done], self.open.bound[done])
        pieces = self.open = self.open[~done]
        if not pieces.side.size:
            return False
        # Among unbounded pieces the smallest go first, which closes in on a pole.
        order = np.lexsort((self._size(pieces), -pieces.bound))
        worst = np.concatenate([order[pieces.side[order] == side][:_PARENTS] for side in (0, 1)])
        children = pieces[worst]
        for _ in range(_CUTS):
            children = children.halves(self._value.affine)
        self.open = pieces[np.setdiff1d(order, worst)] + self._bound(children)
        return True

    @property
    def one_signed(self) -> np.ndarray:
        """Per side, whether g has so far kept clear of 0. That can decide whether a state is visible."""
        return np.asarray(self.reached < -1e-8 * self.reached.sum())

    def goal(self, rough: bool) -> np.ndarray:
        """Per side, a bound that is close enough to the values seen. One near 0 is held to its own size."""
        width, size = self.reached.sum(), np.abs(self.reached)
        slack = TOLERANCE * np.clip(size, np.where(self.one_signed, 0, width / 10), width) + 1e-9 * size
        return np.asarray(self.reached + (size.max() / 10 if rough else slack))

    def budget(self, rough: bool) -> float:
        """The work that is worth doing: more while a bound is missing, or its sign is in doubt."""
        if rough:
            return WORK / 10 if np.isfinite(self.open.bound).all() else WORK
        doubt = (self.open.bound > 0) & self.one_signed[self.open.side]
        return 4 * WORK if doubt.any() or np.isinf(self.open.bound).any() else WORK

    def bounds(self) -> np.ndarray:
        bounds = self.settled.copy()
        np.maximum.at(bounds, self.open.side, self.open.bound)
        if np.isposinf(bounds).any():
            bad = self.open[np.isposinf(self.open.bound)]
            smallest = self._size(bad).argmin()
            low, high = bad.low[:, smallest], bad.high[:, smallest]
            found = ((high - low < _POINT * self._span[:, 0]) & ~self._value.affine).any()
            raise Unbounded(self.symbols, low, high, bool(found))
        return bounds

    def _size(self, pieces: _Pieces) -> np.ndarray:
        return np.asarray(np.log((pieces.high - pieces.low) / self._span + 1e-18).sum(axis=0))

    def _bound(self, pieces: _Pieces) -> _Pieces:
        low, high, upper = pieces.low, pieces.high, pieces.side == 1
        self.work += upper.size * (2 * len(self._value.nodes) + len(self._gradient.nodes))
        lows, highs = self._value.run(low, high)
        plain = np.where(upper, highs[self._value.results[0]], -lows[self._value.results[0]])
        finite = np.isfinite(plain)
        least, most = (ends[self._gradient.results] for ends in self._gradient.run(low, high))
        smooth = finite & self._value.continuous(lows, highs) & np.isfinite(most - least).all(axis=0)
        least, most = np.where(upper, least, -most), np.where(upper, most, -least)
        low = np.where(smooth & (least >= 0), high, low)
        high = np.where(smooth & (most <= 0), low, high)
        middle = (low + high) / 2
        centre = self._value.run(middle, middle)[0][self._value.results[0]] * np.where(upper, 1, -1)
        if not np.isfinite(centre).all():
            point = middle[:, np.isfinite(centre).argmin()]
            raise Unbounded(self.symbols, point, point, True)
        np.maximum.at(self.reached, pieces.side, centre)
        spread = np.where(smooth, np.maximum(-least, most), 0) * (high - low) / 2
        bound = np.fmin(pieces.bound, np.where(finite, plain, np.inf))
        bound = np.fmin(bound, np.where(smooth, centre + spread.sum(axis=0), np.inf))
        # Where there is no bound, only the variables of the first operation that lost it are worth a cut.
        blamed = finite | self._value.blame[np.isfinite(highs - lows).argmin(axis=0)].T
        score = np.where(smooth, spread, blamed * (high - low) / self._span)
        return _Pieces(pieces.side, low, high, bound, score)


def enclose(expression: Any, ranges: Ranges, rough: bool = False) -> tuple[float, float]:
    """Bounds on a scalar SX, with room for `holds` to prove them again. Raises Unbounded.

    `rough` bounds are as certain, but wider and far quicker.
    """
    if not ca.symvar(expression):
        return (float(ca.evalf(expression)),) * 2
    search = _Search(expression, ranges)
    for _ in range(_ROUNDS):
        if search.work > search.budget(rough) or not search.refine(search.goal(rough)):
            break
    bounds = search.bounds()
    bounds += 0.1 * np.maximum(bounds - search.reached, 0) + 1e-7 * np.abs(bounds)
    bounds += 1e-12 * np.abs(bounds).max()
    return -float(bounds[0]), float(bounds[1])


def require_finite(expression: Any, ranges: Ranges, rough: bool = False) -> None:
    """Raises Unbounded unless a scalar SX is shown to be defined and finite all over the ranges.

    A `rough` search gives up sooner. That still leaves it time to close in on a pole.
    """
    if ca.symvar(expression):
        search = _Search(expression, ranges)
        for _ in range(_ROUNDS):
            if search.work > (WORK / 2 if rough else 2 * WORK) or not search.refine(
                np.full(2, np.finfo(float).max)
            ):
                break
        search.bounds()


def holds(expression: Any, ranges: Ranges, low: float, high: float) -> bool:
    """Whether low ≤ expression ≤ high can be proved all over the ranges. Raises Unbounded."""
    if not ca.symvar(expression):
        value = float(ca.evalf(expression))
        return low - 1e-13 * abs(value) <= value <= high + 1e-13 * abs(value)
    search, goal = _Search(expression, ranges), np.array([-low, high])
    for _ in range(_PROOF_EFFORT * _ROUNDS):
        if (search.reached > goal).any():
            return False
        if search.work > _PROOF_EFFORT * WORK or not search.refine(goal):
            break
    return bool((search.bounds() <= goal).all())

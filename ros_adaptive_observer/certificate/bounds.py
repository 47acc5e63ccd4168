"""Assumption 1: entry-wise bounds K₁ ≤ ∂fₖ/∂x ≤ K₂ on each group of terms, over the declared ranges.

The nonlinear outputs that the observer uses are bounded alike, as further rows of the first group.

A jump has no slope. So each sign(), and each atan2() that can cross its cut, becomes a free variable s with
the range of its values: the bounds hold at any fixed s, and the change of s is a bounded disturbance.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..model.errors import NoCertificateError
from ..model.groups import flatten, rebuild, three_groups
from ..model.plant import Plant, column
from .enclosure import Ranges, Unbounded, enclose, holds, require_finite
from .poles import describe_pole, hazards
from .slopes import jacobian

_HUGE = 1e100


@dataclass(frozen=True, eq=False)
class Bounds:
    """K₁ and K₂, as arrays of groups × rows × states. A column that is not needed holds zeros."""

    low: np.ndarray
    high: np.ndarray


class NoBoundError(NoCertificateError):
    """A term, or its slope, has no bound near `point`, which gives a value for each name in the term."""

    def __init__(self, message: str, point: dict[str, float]) -> None:
        super().__init__(message)
        self.point = point


def row_names(plant: Plant, nonlinear: Sequence[int]) -> list[str]:
    """The key in the model file of each row of the bounds."""
    outputs = list(plant.model.outputs)
    return [
        *(f"dynamics.{name}" for name in plant.model.states),
        *(f"outputs.{outputs[i]}" for i in nonlinear),
    ]


class Terms:
    """f as one group or as the paper's three, and the `nonlinear` outputs, with their jumps set free."""

    def __init__(self, plant: Plant, count: int = 1, nonlinear: Sequence[int] = ()) -> None:
        self.plant = plant
        self.names = row_names(plant, nonlinear)
        self._symbols = ca.vertcat(plant.x, plant.u, plant.theta)
        boxes = (plant.states, plant.inputs, plant.parameters)
        ends = [pair for box in boxes for pair in zip(box.low.tolist(), box.high.tolist(), strict=True)]
        self.ranges: Ranges = {self._symbols[k].element_hash(): pair for k, pair in enumerate(ends)}
        self.jumps: list[Any] = []
        self._free_symbols: list[Any] = []
        self.groups = [
            self._freed(column([group, *(ca.SX(0) if k else plant.h[i] for i in nonlinear)]))
            for k, group in enumerate([plant.f] if count == 1 else three_groups(plant))
        ]

    @cached_property
    def slopes(self) -> list[Any]:
        return [jacobian(group, self.plant.x) for group in self.groups]

    def variable(self, name: str, low: float, high: float) -> Any:
        """A new symbol that is free within a range."""
        symbol = ca.SX.sym(name)
        self._free_symbols.append(symbol)  # its hash is an address, which must not be used again
        self.ranges[symbol.element_hash()] = (low, high)
        return symbol

    def bounds(self, needed: np.ndarray, first_row: int = 0) -> Bounds:
        """Bounds on the columns that are `needed` (groups × states), from a row on. Raises NoBoundError."""
        self._require_defined(needed, first_row)
        low, high = np.zeros((2, len(needed), len(self.names), needed.shape[1]))
        for k, i, j in self._entries(needed, first_row):
            try:
                low[k, i, j], high[k, i, j] = enclose(self.slopes[k][i, j], self.ranges)
            except Unbounded as place:
                raise self._no_bound(k, i, j, place) from None
            if not max(-low[k, i, j], high[k, i, j]) < _HUGE:
                raise NoBoundError(f"{self.names[i]}: its slope exceeds {_HUGE:g} within the ranges.", {})
        return Bounds(low[:, first_row:], high[:, first_row:])

    def prove(self, claimed: Bounds, needed: np.ndarray) -> None:
        """Raises NoCertificateError unless the `needed` columns stay within the claimed bounds."""
        self._require_defined(needed, 0)
        states = list(self.plant.model.states)
        for k, i, j in self._entries(needed, 0):
            low, high = float(claimed.low[k, i, j]), float(claimed.high[k, i, j])
            try:
                proved = holds(self.slopes[k][i, j], self.ranges, low, high)
            except Unbounded as place:
                raise self._no_bound(k, i, j, place) from None
            if not proved:
                raise NoCertificateError(
                    f"the slope of {self.names[i]} in {states[j]} is not within [{low:.6g}, {high:.6g}]."
                )

    def _entries(self, needed: np.ndarray, first_row: int) -> list[tuple[int, int, int]]:
        rows = range(first_row, len(self.names))
        return [(k, i, j) for k, j in np.argwhere(needed).tolist() for i in rows]

    def _require_defined(self, needed: np.ndarray, first_row: int) -> None:
        """A slope can be finite where the term is not: log(x) for x < 0, or u/mass at mass = 0.

        A term with no needed state in it is the same in the plant and in the observer. So it needs no proof,
        and only a pole that has been found there counts against it.
        """
        for k, group in enumerate(self.groups):
            moving = column([self.plant.x[j] for j in np.flatnonzero(needed[k]).tolist()])
            for i in range(first_row, len(self.names)):
                terms = hazards(group[i])
                for term in terms if terms and _pole(group[i], self.ranges, rough=True) else ():
                    essential = bool(moving.numel()) and ca.depends_on(term, moving)
                    if (place := _pole(term, self.ranges, not essential)) and (essential or place.found):
                        raise self._no_bound(k, i, None, place, term)

    def _no_bound(self, k: int, i: int, j: int | None, place: Unbounded, term: Any = None) -> NoBoundError:
        state = None if j is None else self.plant.x[j]
        text, point = describe_pole(self.groups[k][i] if term is None else term, state, place, self.ranges)
        return NoBoundError(f"{self.names[i]}: {text}.", point)

    def _freed(self, group: Any) -> Any:
        nodes, results = flatten(group, self._symbols)
        values: list[Any] = []
        for node in nodes:
            value = rebuild(node, values, self._symbols)
            # The plant and the observer share u, so a jump in u alone is no disturbance.
            if node.op in (ca.OP_SIGN, ca.OP_ATAN2) and not all(
                ca.depends_on(symbol, self.plant.u) for symbol in ca.symvar(value)
            ):
                value = self._free(node.op, value, [values[k] for k in node.arguments])
            values.append(value)
        return column([values[k] for k in results])

    def _free(self, op: int, value: Any, arguments: list[Any]) -> Any:
        with suppress(Unbounded):
            low, high = enclose(arguments[0], self.ranges)
            if low > 0 or high < 0:
                return ca.SX(1 if low > 0 else -1) if op == ca.OP_SIGN else value
            if op == ca.OP_ATAN2 and holds(arguments[1], self.ranges, 0, _HUGE):
                return value
        name, size = ("sign(...)", 1.0) if op == ca.OP_SIGN else ("atan2(...)", np.pi)
        self.jumps.append(self.variable(name, -size, size))
        return self.jumps[-1]


def _pole(term: Any, ranges: Ranges, rough: bool) -> Unbounded | None:
    try:
        require_finite(term, ranges, rough)
    except Unbounded as place:
        return place
    return None

"""Evaluates an expression in interval arithmetic, over many boxes at once."""

from collections import defaultdict
from typing import Any

import casadi as ca
import numpy as np

from ..model.groups import flatten
from .intervals import Interval, operate


class Program:
    """A column of expressions. Operations of one kind and depth run together, as one NumPy call."""

    def __init__(self, expression: Any, symbols: Any) -> None:
        self.nodes, self.results = flatten(expression, symbols)
        uses = np.zeros((len(self.nodes), symbols.numel()), bool)
        depths: list[int] = []
        stages = defaultdict(list)
        for index, node in enumerate(self.nodes):
            depths.append(1 + max((depths[k] for k in node.arguments), default=0))
            stages[depths[-1], node.op].append(index)
            if node.op == ca.OP_INPUT:
                uses[index, int(node.value)] = True
            for k in node.arguments:
                uses[index] |= uses[k]
        self.blame = uses[[n.arguments[1] if n.op == ca.OP_DIV else k for k, n in enumerate(self.nodes)]]
        """Per node, the symbols that decide whether it has a pole: for a quotient, those of the divisor."""
        self._stages = [
            (
                op,
                np.array(members),
                np.array([self.nodes[k].arguments or (self.nodes[k].value,) for k in members]).T,
            )
            for (_, op), members in sorted(stages.items())
        ]
        ops = np.array([node.op for node in self.nodes])
        self._signs, self._angles = np.flatnonzero(ops == ca.OP_SIGN), np.flatnonzero(ops == ca.OP_ATAN2)

    def run(self, low: np.ndarray, high: np.ndarray) -> Interval:
        """The interval of every node (rows) over every box (columns). A box has a row per symbol."""
        lows, highs = np.empty((2, len(self.nodes), low.shape[1]))
        with np.errstate(all="ignore"):
            for op, members, sources in self._stages:
                if op == ca.OP_CONST:
                    lows[members] = highs[members] = sources.T
                elif op == ca.OP_INPUT:
                    rows = sources[0].astype(int)
                    lows[members], highs[members] = low[rows], high[rows]
                else:
                    lows[members], highs[members] = operate(op, *((lows[k], highs[k]) for k in sources))
        return lows, highs

    def continuous(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Per box of a run, whether no sign() or atan2() jumps inside it."""
        steady = (lows[self._signs] == highs[self._signs]).all(axis=0)
        return steady & (highs[self._angles] - lows[self._angles] < 2 * np.pi).all(axis=0)

"""Evaluates an expression in interval arithmetic, over many boxes at once."""

from collections import defaultdict
from typing import Any

import casadi as ca
import numpy as np

from ..model.groups import LINEAR, flatten
from .intervals import Interval, operate


def _degree(op: int, arguments: np.ndarray) -> np.ndarray:
    if op in (ca.OP_MUL, ca.OP_DIV):
        return np.asarray(arguments[0] + arguments[1] * (1 if op == ca.OP_MUL else 2))
    return np.asarray(arguments.max(axis=0) * (1 if op in LINEAR else 2))


class Program:
    """A column of expressions. Operations of one kind and depth run together, as one NumPy call."""

    def __init__(self, expression: Any, symbols: Any) -> None:
        self.nodes, self.results = flatten(expression, symbols)
        degrees = np.zeros((len(self.nodes), symbols.numel()), int)  # 2 stands for anything above 1
        depths: list[int] = []
        stages = defaultdict(list)
        for index, node in enumerate(self.nodes):
            depths.append(1 + max((depths[k] for k in node.arguments), default=0))
            stages[depths[-1], node.op].append(index)
            if node.op == ca.OP_INPUT:
                degrees[index, int(node.value)] = 1
            elif node.arguments:
                degrees[index] = np.minimum(_degree(node.op, degrees[list(node.arguments)]), 2)
        self.affine = degrees[self.results].max(axis=0) <= 1
        """Per symbol, whether the results are affine in it while the others are held."""
        self.blame = (
            degrees[[n.arguments[1] if n.op == ca.OP_DIV else k for k, n in enumerate(self.nodes)]] > 0
        )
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

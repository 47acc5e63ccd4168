"""Evaluates a CasADi function at a few points. CasADi's own call spends far longer on converting arrays."""

import threading
from typing import Any

import casadi as ca
import numpy as np


class Evaluator:
    """For a function from dense columns to one column. Several threads may use it at once."""

    def __init__(self, function: Any) -> None:
        symbols = function.sx_in()
        arguments = ca.vertcat(ca.SX(0, 1), *symbols)
        joined = ca.Function("joined", [arguments], [ca.densify(function(*symbols))])
        self._starts = np.cumsum([0, *(one.numel() for one in symbols)]).tolist()
        self._arguments = np.zeros(arguments.numel() + 1)  # a buffer may not be empty
        self._result = np.zeros(joined.numel_out(0))
        self._buffer, self._evaluate = joined.buffer()
        self._buffer.set_arg(0, self._arguments.data)
        self._buffer.set_res(0, self._result.data)
        self._alone = threading.Lock()

    def __call__(self, *arguments: np.ndarray) -> np.ndarray:
        """Returns a row for each row of the first argument. Each other has as many, or is one for all."""
        points = np.zeros((len(arguments[0]), len(self._arguments)))
        for argument, start, end in zip(arguments, self._starts, self._starts[1:], strict=False):
            points[:, start:end] = argument
        results = np.empty((len(points), len(self._result)))
        with self._alone:
            for k, point in enumerate(points):
                self._arguments[:] = point
                self._evaluate()
                results[k] = self._result
        return results

"""Lets a CasADi graph call matrix algebra that is written as loops in C.

Unrolled, that algebra would grow with the cube of a model's size. So the graph is cut at each call: CasADi
generates the scalar code between the cuts, and the matrices stay in the tail of the carry, where only the
loops touch them. For the virtual machine, each routine has a twin on CasADi matrices, which closes the cuts.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca


class Call(NamedTuple):
    routine: str
    """Empty where the results are just the arguments."""
    arguments: Any
    results: Any


@dataclass
class Loops:
    """`source` defines each routine as `ROUTINE(name) {...}`, a macro of source.py.

    `twin(tail, constants)` gives an object with a method of each name, from arguments to results, and with
    `tail()`. `tail` and `scratch` are sizes. The scratch lasts for one row.
    """

    source: str
    twin: Callable[[Any, Any], Any]
    tail: int
    scratch: int
    calls: list[Call] = field(default_factory=list)

    @property
    def routines(self) -> list[str]:
        """The names of those that are called."""
        return sorted({call.routine for call in self.calls} - {""})

    def call(self, routine: str, arguments: list[Any], results: int = 0) -> Any:
        """Symbols for the routine's results. Routines run in the order of these calls."""
        symbols = ca.SX.sym(routine or "kept", results)
        self.calls.append(Call(routine, ca.densify(ca.vertcat(ca.SX(0, 1), *arguments)), symbols))
        return symbols

    def keep(self, vector: Any) -> Any:
        """`vector`, computed once. Any other expression is computed anew between each two calls."""
        return self.call("", [vector], vector.numel())

    def closed(self, following: Any, constants: Any) -> tuple[Any, Any]:
        """Symbols for the tail, and the whole of the following carry as one graph."""
        tail, symbols, values = ca.SX.sym("tail", self.tail), ca.SX(0, 1), ca.SX(0, 1)
        twin = self.twin(tail, constants)
        for routine, arguments, results in self.calls:
            found = ca.substitute(arguments, symbols, values)
            if routine:
                found = getattr(twin, routine)(found)
            if results.numel():
                symbols, values = ca.vertcat(symbols, results), ca.vertcat(values, ca.densify(found))
        return tail, ca.vertcat(ca.substitute(following, symbols, values), twin.tail())

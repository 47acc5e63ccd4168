"""The pieces of a scan as one graph, in which each value is computed once.

The node's pieces stand alone, so each computes again what it shares with an earlier one. Joining them
reorders no sum or product, so the graph gives the pieces' own numbers. Only a zero may have another sign.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import casadi as ca

from ..kernels import Scan

CARRY, ROW, CONSTANTS, FOUND = range(4)
"""The arguments of each of a scan's pieces. The last holds the results of the algebra's routines."""
OP_CHOICE = -1
"""An operation that CasADi lacks. It takes a condition, the value for true, and the value for false."""


class Value(NamedTuple):
    """One of CasADi's operations, or `OP_CHOICE`."""

    operation: int
    operands: tuple[int, ...] = ()
    """The places of earlier values in the graph."""
    source: tuple[int, int] | None = None
    """For `OP_INPUT`: the argument, and the place in it."""
    constant: str = ""
    """For `OP_CONST`. As text, NaN equals itself and −0 differs from 0."""


class Call(NamedTuple):
    routine: str
    arguments: list[int]
    """Places in the graph."""
    first_result: int
    """A place in `FOUND`."""


class Graph:
    """`values` has each value after its operands. `following` has the next carry, as places in that list."""

    def __init__(self, scan: Scan) -> None:
        assert scan.loops is not None
        self.values: list[Value] = []
        self.calls: list[Call] = []
        self.found_size = 0
        self._places: dict[Value, int] = {}
        self._found: list[int] = []
        for piece, call in zip(scan.pieces[:-1], scan.loops.calls, strict=True):
            arguments = self._add_piece(piece)
            if not call.routine:
                self._found += arguments
                continue
            self.calls.append(Call(call.routine, arguments, self.found_size))
            for _ in range(call.results.numel()):
                self._found.append(self._add(Value(ca.OP_INPUT, source=(FOUND, self.found_size))))
                self.found_size += 1
        self.following = self._add_piece(scan.pieces[-1])

    def needed_for(self, wanted: Iterable[int], known: set[int]) -> list[int]:
        """Returns the wanted values and all that they come from, in order, without the known ones."""
        needed: set[int] = set()
        waiting = list(wanted)
        while waiting:
            place = waiting.pop()
            if place not in needed and place not in known:
                needed.add(place)
                waiting += self.values[place].operands
        return sorted(needed)

    def entries_that_matter(self, read: Iterable[int]) -> list[int]:
        """Returns the entries of the carry that are read, and those which affect them in any later row."""
        entries = set(read)
        wanted = [place for call in self.calls for place in call.arguments]
        wanted += [self.following[entry] for entry in entries]
        known: set[int] = set()
        while needed := self.needed_for(wanted, known):
            known.update(needed)
            sources = filter(None, (self.values[place].source for place in needed))
            carried = {entry for argument, entry in sources if argument == CARRY}
            entries |= carried
            wanted = [self.following[entry] for entry in carried]
        return sorted(entries)

    def _add_piece(self, piece: Any) -> list[int]:
        """Returns the place of each of its results."""
        registers: dict[int, int] = {}
        results: dict[int, int] = {}
        for k in range(piece.n_instructions()):
            operation = piece.instruction_id(k)
            inputs = piece.instruction_input(k)
            outputs = piece.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                results[outputs[1]] = registers[inputs[0]]
            elif operation == ca.OP_CONST:
                constant = repr(piece.instruction_constant(k))
                registers[outputs[0]] = self._add(Value(operation, constant=constant))
            elif operation == ca.OP_INPUT and inputs[0] == FOUND:
                registers[outputs[0]] = self._found[inputs[1]]
            elif operation == ca.OP_INPUT:
                registers[outputs[0]] = self._add(Value(operation, source=(inputs[0], inputs[1])))
            else:
                value = Value(operation, tuple(registers[register] for register in inputs))
                registers[outputs[0]] = self._add(self._as_a_choice(value) or value)
        return [results[k] for k in range(piece.numel_out(0))]

    def _as_a_choice(self, value: Value) -> Value | None:
        """CasADi writes a choice as (c ? a : 0) + (!c ? b : 0). Returns c ? a : b for such a sum."""
        if value.operation != ca.OP_ADD:
            return None
        first, second = (self.values[place] for place in value.operands)
        if first.operation != ca.OP_IF_ELSE_ZERO or second.operation != ca.OP_IF_ELSE_ZERO:
            return None
        for then, otherwise in ((first, second), (second, first)):
            condition = then.operands[0]
            if self.values[otherwise.operands[0]] == Value(ca.OP_NOT, (condition,)):
                return Value(OP_CHOICE, (condition, then.operands[1], otherwise.operands[1]))
        return None

    def _add(self, value: Value) -> int:
        if value not in self._places:
            self._places[value] = len(self.values)
            self.values.append(value)
        return self._places[value]

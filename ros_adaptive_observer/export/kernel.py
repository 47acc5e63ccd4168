"""A kernel as plain C99.

CasADi's own generator adds tables, exported names and unused arguments, which a strict compiler refuses. This
writes the same operations, each of them once, and nothing else.
"""

import math
from collections.abc import Iterable

import casadi as ca

from ..kernels import Scan
from .graph import CARRY, CONSTANTS, FOUND, OP_CHOICE, ROW, Graph, Value

_ARGUMENTS = {CARRY: "carry", ROW: "row", CONSTANTS: "constants", FOUND: "found"}
_OF_MATH_H = (
    "exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "floor",
    "ceil", "fabs", "log1p", "expm1",
)  # fmt: skip
_OPERATIONS = {
    **{getattr(ca, f"OP_{name.upper()}"): f"{name}({{0}})" for name in _OF_MATH_H},
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2 * {0}",
    ca.OP_INV: "1 / {0}",
    ca.OP_POW: "pow({0}, {1})",
    ca.OP_CONSTPOW: "pow({0}, {1})",
    ca.OP_ATAN2: "atan2({0}, {1})",
    ca.OP_HYPOT: "hypot({0}, {1})",
    ca.OP_COPYSIGN: "copysign({0}, {1})",
    ca.OP_SIGN: "{0} < 0 ? -1 : {0} > 0 ? 1 : {0}",
    ca.OP_FMAX: "larger({0}, {1})",
    ca.OP_FMIN: "smaller({0}, {1})",
    ca.OP_LT: "is_below({0}, {1})",
    ca.OP_LE: "is_at_most({0}, {1})",
    ca.OP_EQ: "is_equal({0}, {1})",
    ca.OP_NE: "!is_equal({0}, {1})",
    ca.OP_NOT: "{0} == 0",
    ca.OP_AND: "{0} != 0 && {1} != 0",
    ca.OP_OR: "{0} != 0 || {1} != 0",
    ca.OP_IF_ELSE_ZERO: "{0} != 0 ? {1} : 0",
    OP_CHOICE: "{0} != 0 ? {1} : {2}",
}


def literal(value: float) -> str:
    """Returns C for exactly that double."""
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    return repr(float(value))


def kernel_source(scan: Scan, read: Iterable[int]) -> str:
    """Returns the algebra, and `kernel`, which takes a carry through a row.

    `read` are the entries of the carry that the caller reads. One that never affects those is not updated.
    """
    assert scan.loops is not None
    graph = Graph(scan)
    known: set[int] = set()

    def definitions(wanted: list[int]) -> list[str]:
        needed = graph.needed_for(wanted, known)
        known.update(needed)
        return [f"const double a{place} = {_expression(graph.values[place])};" for place in needed]

    given_size = max(len(call.arguments) for call in graph.calls)
    statements = [
        f"double *tail = carry + {len(graph.following)};",
        f"double given[{given_size + 1}], found[{graph.found_size + 1}], scratch[{scan.loops.scratch + 1}];",
    ]
    for call in graph.calls:
        statements += definitions(call.arguments)
        statements += [f"given[{k}] = a{place};" for k, place in enumerate(call.arguments)]
        statements.append(f"{call.routine}(tail, scratch, constants, given, found + {call.first_result});")
    entries = graph.entries_that_matter(read)
    statements += definitions([graph.following[entry] for entry in entries])
    statements += [f"carry[{entry}] = a{graph.following[entry]};" for entry in entries]
    heading = "static void kernel(double *carry, const double *row, const double *constants) {"
    return "\n  ".join([f"{scan.loops.source}\n{heading}", *statements]) + "\n}"


def _expression(value: Value) -> str:
    if value.source:
        argument, place = value.source
        return f"{_ARGUMENTS[argument]}[{place}]"
    if value.operation == ca.OP_CONST:
        return literal(float(value.constant))
    return _OPERATIONS[value.operation].format(*(f"a{place}" for place in value.operands))

"""A kernel as plain C99.

CasADi's own generator adds tables, exported names and unused arguments, which a strict compiler refuses. This
writes the same instructions in the same order, and nothing else.
"""

import math
from typing import Any

import casadi as ca

from ..kernels import Scan

_ARGUMENTS = ("carry", "row", "constants", "found")
"""Those of each of a scan's pieces."""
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
}


def literal(value: float) -> str:
    """Returns C for exactly that double."""
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    return repr(float(value))


def kernel_source(scan: Scan) -> str:
    """Returns the algebra, the pieces between its calls, and `kernel`, which takes a carry through a row."""
    assert scan.loops is not None
    head = scan.pieces[0].numel_in(0)
    arguments = ", ".join(_ARGUMENTS)
    statements = []
    found = 0
    for piece, call in zip(scan.pieces, [*scan.loops.calls, None], strict=True):
        is_only_kept = call is not None and not call.routine
        statements.append(f"{piece.name()}({arguments}, {f'found + {found}' if is_only_kept else 'given'});")
        if call is not None and call.routine:
            statements.append(f"{call.routine}(carry + {head}, scratch, constants, given, found + {found});")
        found += 0 if call is None else call.results.numel()
    given = max(piece.numel_out(0) for piece in scan.pieces)
    lines = [
        "static void kernel(double *carry, const double *row, const double *constants) {",
        f"  double given[{given + 1}], scratch[{scan.loops.scratch + 1}];",
        f"  double found[{found + 1}] = {{0}};",
        *(f"  {statement}" for statement in statements),
        f"  memcpy(carry, given, {head} * sizeof *carry);",
        "}",
    ]
    return "\n\n".join([scan.loops.source, *map(_function, scan.pieces), "\n".join(lines)])


def _function(piece: Any) -> str:
    statements = []
    registers = set()
    for k in range(piece.n_instructions()):
        operation = piece.instruction_id(k)
        operands = piece.instruction_input(k)
        results = piece.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            statements.append(f"result[{results[1]}] = a{operands[0]};")
            continue
        if operation == ca.OP_CONST:
            value = literal(piece.instruction_constant(k))
        elif operation == ca.OP_INPUT:
            value = f"{_ARGUMENTS[operands[0]]}[{operands[1]}]"
        else:
            value = _OPERATIONS[operation].format(*(f"a{register}" for register in operands))
        registers.add(results[0])
        statements.append(f"a{results[0]} = {value};")
    declarations = (
        [f"double {', '.join(f'a{register}' for register in sorted(registers))};"] if registers else []
    )
    return "\n  ".join([f"PIECE({piece.name()}) {{", *declarations, *statements]) + "\n}"

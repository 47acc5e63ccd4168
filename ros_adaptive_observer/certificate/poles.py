"""Names the term that has no bound, and the place: "sqrt(h) has no slope bound at h = 0"."""

from typing import Any

import casadi as ca
import numpy as np

from ..model.groups import LINEAR, flatten, rebuild, spell
from ..model.plant import column
from .enclosure import Ranges, Unbounded
from .program import Program
from .slopes import partials, squares

_TOTAL = LINEAR | {
    *(ca.OP_INPUT, ca.OP_CONST, ca.OP_MUL, ca.OP_SQ, ca.OP_FABS, ca.OP_SIGN, ca.OP_FMIN, ca.OP_FMAX),
    *(ca.OP_SIN, ca.OP_COS, ca.OP_TANH, ca.OP_ATAN, ca.OP_ATAN2),
}
"""The operations that are defined for all arguments."""


def hazards(row: Any) -> list[Any]:
    """The terms of a scalar SX that can be infinite or undefined, the innermost first."""
    symbols = column(ca.symvar(row))
    terms: list[Any] = []
    found = []
    for node in flatten(row, symbols)[0]:
        terms.append(rebuild(node, terms, symbols))
        if node.op not in _TOTAL:
            found.append(terms[-1])
    return found


def describe_pole(row: Any, state: Any, place: Unbounded, ranges: Ranges) -> tuple[str, dict[str, float]]:
    """Why `row`, or its slope in `state` where that is not None, is unbounded at `place`; and the point."""
    variables = ca.symvar(row)
    symbols = column(variables)
    whole = np.array([ranges[v.element_hash()] for v in variables])
    found = {v.element_hash(): k for k, v in enumerate(ca.vertsplit(place.symbols))}
    box = whole.copy()
    for position, variable in enumerate(variables):
        if (k := found.get(variable.element_hash())) is not None:
            box[position] = place.low[k], place.high[k]
    program = Program(row, symbols)
    lows, highs = program.run(box[:, :1], box[:, 1:])
    terms: list[Any] = []
    for index, node in enumerate(program.nodes):
        terms.append(rebuild(node, terms, symbols))
        if not np.isfinite(highs[index] - lows[index]).all():
            fault = "is infinite or undefined"
        elif (
            state is not None
            and node.arguments
            and ca.depends_on(terms[-1], state)
            and not (node.op == ca.OP_SQRT and squares(program.nodes, node.arguments[0]))
            and _steep(node.op, lows[list(node.arguments)], highs[list(node.arguments)])
        ):
            fault = "has no slope bound"
        else:
            continue
        # A term's other variables were never cut, and have no part in the pole.
        span = whole[:, 1] - whole[:, 0]
        involved = program.blame[index] & (box[:, 1] - box[:, 0] < span)
        middle = np.where(np.abs(box.mean(axis=1)) < 1e-6 * span, 0.0, box.mean(axis=1))
        point = {variables[k].name(): float(middle[k]) for k in np.flatnonzero(involved)}
        where = ", ".join(f"{name} = {value:.3g}" for name, value in point.items())
        fault = fault if place.found else "could not be bounded"
        return f"{spell(terms[-1])} {fault} {f'at {where}' if where else 'within the ranges'}", point
    return f"no bound was found on {spell(row)}{'' if state is None else f', or its slope in {state}'}", {}


def _steep(op: int, low: np.ndarray, high: np.ndarray) -> bool:
    """Whether an operation has an unbounded derivative for arguments between `low` and `high`."""
    arguments = ca.SX.sym("a", len(low))
    slopes = partials(op, ca.vertsplit(arguments))
    program = Program(column(slopes[:1] if op in (ca.OP_POW, ca.OP_CONSTPOW) else slopes), arguments)
    return not np.isfinite(program.run(low, high)[1][program.results]).all()

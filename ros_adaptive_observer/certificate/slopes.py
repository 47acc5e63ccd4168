"""Derivatives in a form that interval arithmetic can bound.

CasADi supplies the derivative of each operation, with two exceptions where its formula divides zero by
zero although the slope is bounded: min and max at a tie, and a norm √(a² + b² + ...) at the origin.
"""

from functools import cache
from typing import Any

import casadi as ca

from ..model.groups import Node, apply, flatten, rebuild


@cache
def _rule(op: int, count: int) -> Any:
    arguments = [ca.SX.sym(f"a{k}") for k in range(count)]
    value = apply(op, *arguments)
    return ca.Function("rule", arguments, [ca.densify(ca.jacobian(value, a)) for a in arguments])


def partials(op: int, arguments: list[Any]) -> list[Any]:
    """The derivative of an operation with respect to each of its arguments."""
    if op in (ca.OP_FMAX, ca.OP_FMIN):
        lead = ca.sign(arguments[0] - arguments[1]) * (1 if op == ca.OP_FMAX else -1)
        return [(1 + lead) / 2, (1 - lead) / 2]
    return list(_rule(op, len(arguments)).call(arguments))


def squares(nodes: list[Node], index: int) -> list[tuple[float, int]] | None:
    """The pairs (w, k) with node `index` = Σ w·(node k)² and every w > 0, or None. k = −1 stands for 1."""
    found: list[tuple[float, int]] = []
    waiting = [(1.0, index)]
    while waiting and len(found) + len(waiting) < 30:
        weight, k = waiting.pop()
        node = nodes[k]
        factors = [a for a in node.arguments if nodes[a].op == ca.OP_CONST and nodes[a].value > 0]
        if node.op == ca.OP_ADD:
            waiting += [(weight, a) for a in node.arguments]
        elif node.op == ca.OP_MUL and factors:
            waiting.append((weight * nodes[factors[0]].value, sum(node.arguments) - factors[0]))
        elif node.op == getattr(ca, "OP_TWICE", None):
            waiting.append((2 * weight, node.arguments[0]))
        elif node.op == ca.OP_DIV and factors == [node.arguments[1]]:
            waiting.append((weight / nodes[factors[0]].value, node.arguments[0]))
        elif node.op == ca.OP_SQ or (node.op == ca.OP_MUL and len(set(node.arguments)) == 1):
            found.append((weight, node.arguments[0]))
        elif node.op == ca.OP_CONST and node.value > 0:
            found.append((weight * node.value, -1))
        else:
            return None
    return None if waiting else found


def jacobian(expression: Any, variables: Any) -> Any:
    """∂expression/∂variables for two columns. It is right wherever the expression is differentiable."""
    count = variables.numel()
    others = [symbol for symbol in ca.symvar(expression) if not ca.depends_on(symbol, variables)]
    symbols = ca.vertcat(variables, *others)
    nodes, results = flatten(expression, symbols)
    values: list[Any] = []
    rows: list[Any] = []
    for node in nodes:
        values.append(rebuild(node, values, symbols))
        row = ca.SX(1, count)
        if node.op == ca.OP_INPUT and node.value < count:
            row[int(node.value)] = 1
        elif any(rows[k].nnz() for k in node.arguments):
            for k, factor in _links(node, nodes, values):
                row += factor * rows[k]
        rows.append(row)
    return ca.densify(ca.vertcat(*(rows[k] for k in results)))


def _links(node: Node, nodes: list[Node], values: list[Any]) -> list[tuple[int, Any]]:
    """The earlier nodes through which `node` varies, each with its partial derivative."""
    terms = squares(nodes, node.arguments[0]) if node.op == ca.OP_SQRT else None
    if terms is None:
        return list(zip(node.arguments, partials(node.op, [values[k] for k in node.arguments]), strict=True))
    sides = [weight**0.5 * (values[k] if k >= 0 else ca.SX(1)) for weight, k in terms]
    links = []
    for position, (weight, k) in enumerate(terms):
        rest = ca.sqrt(sum((side**2 for side in sides[:position] + sides[position + 1 :]), ca.SX(0)))
        if k >= 0:
            links.append((k, weight**0.5 * ca.sin(ca.atan2(sides[position], rest))))
    return links

"""Takes f apart into the paper's terms: f = Y(x)θ + f₀(x) + g(x)u.

A general f still has the three groups: the terms with a parameter, those with neither a parameter nor
an input, and those with an input alone. Only a model that is affine in θ has a regressor Y.
"""

from typing import Any, NamedTuple

import casadi as ca

from .errors import InputError
from .plant import Plant, column

LINEAR = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, getattr(ca, "OP_TWICE", ca.OP_NEG)}
_INFIX = {ca.OP_ADD: " + ", ca.OP_SUB: " - ", ca.OP_MUL: "*", ca.OP_DIV: "/", ca.OP_POW: "**"}
_INFIX[ca.OP_CONSTPOW] = "**"


class Node(NamedTuple):
    """One operation of an expression. `value` is a constant's value or a symbol's position."""

    op: int
    arguments: tuple[int, ...] = ()
    value: float = 0.0


def flatten(expression: Any, symbols: Any) -> tuple[list[Node], list[int]]:
    """The operations of a column, arguments first, and the one that gives each of its entries."""
    function = ca.Function("graph", [symbols], [ca.densify(expression)])
    nodes: list[Node] = []
    results, registers = [0] * expression.numel(), dict[int, int]()
    for k in range(function.n_instructions()):
        op, sources, targets = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if op == ca.OP_OUTPUT:
            results[targets[1]] = registers[sources[0]]
            continue
        if op == ca.OP_CONST:
            nodes.append(Node(op, value=function.instruction_constant(k)))
        elif op == ca.OP_INPUT:
            nodes.append(Node(op, value=sources[1]))
        else:
            nodes.append(Node(op, tuple(registers[source] for source in sources)))
        registers[targets[0]] = len(nodes) - 1
    return nodes, results


def apply(op: int, *arguments: Any) -> Any:
    return ca.SX.unary(op, *arguments) if len(arguments) == 1 else ca.SX.binary(op, *arguments)


def rebuild(node: Node, earlier: list[Any], symbols: Any) -> Any:
    """The SX of `node`, given those of the nodes before it."""
    if node.op == ca.OP_CONST:
        return ca.SX(node.value)
    if node.op == ca.OP_INPUT:
        return symbols[int(node.value)]
    return apply(node.op, *(earlier[k] for k in node.arguments))


def spell(term: Any, depth: int = 4) -> str:
    """A scalar SX much as a model file would write it, with "..." for what lies deeper than `depth`."""
    if term.is_constant():
        return f"{float(term):.4g}"
    if term.is_symbolic():
        return str(term.name())
    if depth == 0:
        return "..."
    op, arguments = term.op(), [term.dep(k) for k in range(term.n_dep())]
    words = [spell(argument, depth - 1) for argument in arguments]
    tight = [f"({word})" if any(mark in word for mark in " */") else word for word in words]
    if op in (ca.OP_ADD, ca.OP_SUB):
        return words[0] + _INFIX[op] + (tight[1] if op == ca.OP_SUB and " " in words[1] else words[1])
    if op == ca.OP_MUL:
        return "*".join(
            bracketed if " " in word else word for word, bracketed in zip(words, tight, strict=True)
        )
    if op in _INFIX:
        return _INFIX[op].join(tight)
    affixed = {ca.OP_NEG: "-{}", ca.OP_SQ: "{}**2", ca.OP_INV: "1/{}"}
    if op in affixed or op in LINEAR:
        return affixed.get(op, "2*{}").format(tight[0])
    name = str(apply(op, *(ca.SX.sym(f"a{k}") for k in range(len(words))))).split("(")[0]
    return f"{name.removeprefix('f')}({', '.join(words)})"


def three_groups(plant: Plant) -> tuple[Any, Any, Any]:
    """Y(x)θ, f₀(x) and g(x)u, or their like in a general f. They take l₁, l₂ and l₃, and sum to f."""
    symbols, zero = ca.vertcat(plant.x, plant.u, plant.theta), ca.SX(0)
    nodes, results = flatten(plant.f, symbols)
    wholes: list[Any] = []
    parts: list[tuple[Any, ...]] = []
    for node in nodes:
        whole = rebuild(node, wholes, symbols)
        wholes.append(whole)
        arguments = [parts[k] for k in node.arguments]
        if node.op in LINEAR:
            parts.append(tuple(apply(node.op, *group) for group in zip(*arguments, strict=True)))
        elif node.op == ca.OP_MUL:
            parts.append(_product(*arguments))
        elif node.op == ca.OP_DIV:
            inverse = _alone(1 / wholes[node.arguments[1]], plant)
            parts.append(_product(arguments[0], inverse))
        else:
            parts.append(_alone(whole, plant) if node.op != ca.OP_CONST else (zero, whole, zero))
    first, second, third = (column([parts[k][group] for k in results]) for group in range(3))
    return first, second, third


def _alone(term: Any, plant: Plant) -> tuple[Any, ...]:
    """The groups of a term that cannot be split."""
    group = 0 if ca.depends_on(term, plant.theta) else 2 if ca.depends_on(term, plant.u) else 1
    return tuple(term if k == group else ca.SX(0) for k in range(3))


def _product(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    return a[0] * (b[0] + b[1] + b[2]) + (a[1] + a[2]) * b[0], a[1] * b[1], a[2] * (b[1] + b[2]) + a[1] * b[2]


def affine_parts(plant: Plant) -> tuple[Any, Any]:
    """Y and the rest, f₀ + gu, with f = Y·θ + rest. Y may hold an input, as in θ·u."""
    symbols = ca.vertcat(plant.theta, plant.x, plant.u)
    for name, row in zip(plant.model.states, ca.vertsplit(plant.f), strict=True):
        terms: list[Any] = []
        unknown: list[bool] = []
        for node in flatten(row, symbols)[0]:
            terms.append(rebuild(node, terms, symbols))
            holds = [unknown[k] for k in node.arguments]
            unknown.append(any(holds) or (node.op == ca.OP_INPUT and node.value < plant.theta.numel()))
            scaled = (node.op == ca.OP_MUL and not all(holds)) or (node.op == ca.OP_DIV and not holds[1])
            if any(holds) and not scaled and node.op not in LINEAR:
                raise InputError(
                    f"{plant.model.source}: dynamics.{name}: the term {spell(terms[-1])} is not affine in "
                    "the parameters, as 'method: integral' needs. Declare each product or ratio of them "
                    "as one parameter, or use 'method: replay'."
                )
    rest = plant.at(plant.f, plant.x, plant.u, ca.SX.zeros(plant.theta.numel()))
    return ca.densify(ca.jacobian(plant.f, plant.theta)), rest

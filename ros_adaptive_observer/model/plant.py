"""The symbolic plant dx/dt = f(x, u, θ), y = h(x, u, θ), from which every derivative is taken."""

import math
from collections.abc import Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import casadi as ca
import numpy as np

from .errors import InputError
from .expressions import FUNCTIONS, Function, names_in, parse_expression, written_operations
from .spec import Formula, Ranged, Spec, Table

MAX_OPERATIONS = 10_000
_FOLDING = 3
"""Constant parts fold away, so a text is refused unbuilt only at this many times the limit."""
_PROBES = 256
REACH_WINDOWS = 10
"""A quantity's *reach* is how far it typically moves in this many default windows, within its half-range."""


def dependencies(expressions: Any, symbols: Any) -> np.ndarray:
    """Tells whether each expression has each symbol in it, with the shape (expressions, symbols)."""
    pattern = ca.DM(ca.jacobian(expressions, symbols).sparsity(), 1).full()
    return pattern.reshape(expressions.numel(), symbols.numel()) > 0


def column(entries: list[Any]) -> Any:
    """A dense SX column, which has the right type and shape even when it is empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


class Box:
    """The declared ranges of the states, the inputs or the parameters, as arrays."""

    def __init__(self, quantities: Mapping[str, Ranged]) -> None:
        self.low = np.array([quantity.range[0] for quantity in quantities.values()], float)
        self.high = np.array([quantity.range[1] for quantity in quantities.values()], float)
        self.middle = (self.low + self.high) / 2
        self.half = (self.high - self.low) / 2


class Plant:
    """Symbols `x`, `u`, `theta`; expressions `f`, `h`, `derived`, `when`; and what follows from them.

    `linear` lists the outputs of the form y = Cx + c, which are those that the observer uses.
    """

    def __init__(self, model: Spec) -> None:
        _refuse_if_far_too_large(model)
        self.model = model
        self.states, self.inputs, self.parameters = (
            Box(model.states),
            Box(model.inputs),
            Box(model.parameters),
        )
        self.symbols: dict[str, Any] = {"pi": ca.SX(math.pi)}
        self.symbols.update({name: ca.SX(constant.value) for name, constant in model.constants.items()})
        self.symbols.update(
            {name: ca.SX.sym(name) for name in (*model.states, *model.inputs, *model.parameters)}
        )
        self.x = column([self.symbols[name] for name in model.states])
        self.u = column([self.symbols[name] for name in model.inputs])
        self.theta = column([self.symbols[name] for name in model.parameters])
        self.functions = {**FUNCTIONS, **{name: _curve(table) for name, table in model.tables.items()}}
        self._define(self.symbols, self.functions)
        self.f = self._stack("dynamics", {name: model.dynamics[name] for name in model.states})
        self.h = self._stack("outputs", model.outputs)
        self.derived = self._stack("derived", model.derived)
        self.when = ca.SX(1)
        if model.learning.when is not None:
            known = {**dict(zip(model.derived, ca.vertsplit(self.derived), strict=False)), **self.symbols}
            self.when = parse_expression(model.learning.when, "learning.when", known, self.functions, True)
        size = self.function(self.f, self.h, self.derived).n_instructions()
        if size > MAX_OPERATIONS:
            raise InputError(
                f"dynamics: the equations take {size:,} operations; the limit is {MAX_OPERATIONS:,}."
            )
        self.linear, self.C, self.c = self._linear_outputs()

    def function(self, *expressions: Any) -> Any:
        """A CasADi function from (x, u, θ) to `expressions`."""
        return ca.Function("plant", [self.x, self.u, self.theta], list(expressions))

    def at(self, expression: Any, x: Any, u: Any, theta: Any) -> Any:
        """`expression` with the given SX columns in place of the plant's own symbols."""
        return self.function(expression)(x, u, theta)

    def dynamics_with(self, replaced: Mapping[str, Function]) -> Any:
        """`f`, with these in place of the functions of the same names."""
        symbols = dict(self.symbols)
        functions = {**self.functions, **replaced}
        self._define(symbols, functions)
        dynamics = {name: self.model.dynamics[name] for name in self.model.states}
        return _stacked("dynamics", dynamics, symbols, functions)

    def operations(self, expression: Any) -> set[int]:
        """The kinds of operation in `expression`, as CasADi's OP_ codes."""
        function = ca.Function("operations", ca.symvar(expression), [expression])
        return {function.instruction_id(k) for k in range(function.n_instructions())}

    def probe(
        self, expression: Any, inputs: np.ndarray | None = None, theta: np.ndarray | None = None
    ) -> np.ndarray:
        """`expression` at fixed, scattered points of the ranges, a row per point.

        `inputs` (a middle and a half-range for each) and `theta` narrow the ranges. This gives typical sizes
        for defaults. It is no bound, and the certificate does not use it.
        """
        spans = [(box.middle, box.half) for box in (self.states, self.inputs, self.parameters)]
        spans[1] = spans[1] if inputs is None else (inputs[0], inputs[1])
        spans[2] = spans[2] if theta is None else (theta, 0 * theta)
        points = [(middle + half * unit).T for (middle, half), unit in zip(spans, self._scatter, strict=True)]
        return np.array(self.function(ca.densify(ca.vec(expression))).map(_PROBES)(*points)).T

    def crossing_rate(self, inputs: np.ndarray | None = None, theta: np.ndarray | None = None) -> np.ndarray:
        """Per state, the half-ranges by which it typically moves in a second. The arguments are `probe`'s."""
        return _typical(self.probe(self.f, inputs, theta) / self.states.half)

    def scattered_points(self, count: int) -> list[np.ndarray]:
        """The states, the inputs and the parameters at the first points of `probe`, a row per point."""
        boxes = (self.states, self.inputs, self.parameters)
        return [box.middle + box.half * unit[:count] for box, unit in zip(boxes, self._scatter, strict=True)]

    @cached_property
    def state_reach(self) -> np.ndarray:
        """Per state, a scale for defaults that does not grow with a range as wide as a map."""
        return self._reach(self.f, self.states.half)

    @cached_property
    def feedthrough(self) -> np.ndarray:
        """Whether each output's equation has each input in it, with the shape (outputs, inputs)."""
        return dependencies(self.h, self.u)

    @cached_property
    def curved_in(self) -> list[list[int]]:
        """For each output, the states on which its slope depends."""
        states = ca.vertsplit(self.x)
        slopes = [ca.jacobian(output, self.x) for output in ca.vertsplit(self.h)]
        return [[j for j, state in enumerate(states) if ca.depends_on(slope, state)] for slope in slopes]

    @cached_property
    def fastest_outputs(self) -> np.ndarray:
        """Each output's greatest rate of change at the points that are probed, with the inputs held."""
        rates = np.abs(self.probe(ca.jtimes(self.h, self.x, self.f)))
        return np.asarray(np.where(np.isfinite(rates), rates, 0).max(axis=0))

    @cached_property
    def output_reach(self) -> np.ndarray:
        """As `state_reach`, per output. One that follows an input can cross its range at any time."""
        follows_an_input = self.feedthrough.any(axis=1)
        reach = self._reach(ca.jtimes(self.h, self.x, self.f), self.output_half)
        return np.where(follows_an_input, self.output_half, reach)

    def _reach(self, rate: Any, half: np.ndarray) -> np.ndarray:
        move = _typical(self.probe(rate)) * REACH_WINDOWS * self.model.default_window
        return np.where(move > 0, np.minimum(move, half), half)

    @cached_property
    def _scatter(self) -> list[np.ndarray]:
        random = np.random.RandomState(0)
        return [random.uniform(-1, 1, (_PROBES, part.numel())) for part in (self.x, self.u, self.theta)]

    @cached_property
    def measured(self) -> np.ndarray:
        """Per state, whether the linear outputs give it directly."""
        return np.isclose(np.diag(np.linalg.pinv(self.C * self.states.half) @ (self.C * self.states.half)), 1)

    @cached_property
    def seen(self) -> np.ndarray:
        """Per state, whether some output depends on it, at once or through other states."""
        return self.upstream_of(np.asarray(dependencies(self.h, self.x).any(axis=0)))

    def upstream_of(self, chosen: np.ndarray) -> np.ndarray:
        """Per state, whether it is one of the `chosen` states, or drives one of them through any others."""
        uses = dependencies(self.f, self.x)
        for _ in chosen:
            chosen = chosen | uses[chosen].any(axis=0)
        return chosen

    @cached_property
    def angles(self) -> np.ndarray:
        """Per state, whether it is declared as an angle."""
        return np.array([state.angle for state in self.model.states.values()])

    @cached_property
    def hidden_angles(self) -> np.ndarray:
        """Per state, whether it is an angle that the outputs show only by what it does, as a heading is."""
        return self.angles & self.seen & ~self.measured

    @cached_property
    def onto_outputs(self) -> np.ndarray:
        """Maps an error of the linear outputs to the least move of x, in half-ranges, that removes it."""
        return self.states.half[:, None] * np.linalg.pinv(self.C * self.states.half)

    @cached_property
    def kinematic(self) -> np.ndarray:
        """Per state, whether its derivative is just another state, so that the equation is exact."""
        rows, states = ca.vertsplit(self.f), ca.vertsplit(self.x)
        return np.array(
            [any(ca.is_equal(row, x) for j, x in enumerate(states) if j != i) for i, row in enumerate(rows)]
        )

    @cached_property
    def output_half(self) -> np.ndarray:
        """Per output, about half the span that it has over the ranges."""
        values = np.ma.masked_invalid(self.probe(self.h))
        half = np.ma.filled(values.max(axis=0) - values.min(axis=0), 0.0) / 2
        return np.where(half > 0, half, 1.0)

    @cached_property
    def substeps(self) -> int:
        """The explicit steps per sample that the plant's fastest mode needs anywhere in the ranges."""
        return max(1, math.ceil(min(np.abs(self._modes).max(initial=0.0) / self.model.sample_rate, 1e9)))

    @cached_property
    def aliases(self) -> bool:
        """Whether the ranges allow a lasting oscillation above half the sample rate."""
        turn = self._modes / self.model.sample_rate
        return bool(((np.abs(turn.imag) > math.pi) & (turn.real > -1)).any())

    @cached_property
    def _modes(self) -> np.ndarray:
        n = self.x.numel()
        jacobians = self.probe(ca.jacobian(self.f, self.x)).reshape(-1, n, n)
        return np.linalg.eigvals(jacobians[np.isfinite(jacobians).all(axis=(1, 2))])

    def _define(self, symbols: dict[str, Any], functions: Mapping[str, Function]) -> None:
        """Adds each definition to `symbols`."""
        definitions = self.model.definitions
        uses = {
            name: [used for used in names_in(formula.equation) if used in definitions]
            for name, formula in definitions.items()
        }
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(f"definitions.{cycle[0]}: defined in a circle ({' -> '.join(cycle)}).") from None
        for name in order:
            symbols[name] = _stacked("definitions", {name: definitions[name]}, symbols, functions)

    def _stack(self, section: str, formulas: Mapping[str, Formula]) -> Any:
        return _stacked(section, formulas, self.symbols, self.functions)

    def _linear_outputs(self) -> tuple[list[int], np.ndarray, np.ndarray]:
        linear, rows, offsets = [], [], []
        others = ca.vertcat(self.u, self.theta)
        origin = [np.zeros(symbols.numel()) for symbols in (self.x, self.u, self.theta)]
        for index, output in enumerate(ca.vertsplit(self.h)):
            slope = ca.jacobian(output, self.x)
            if ca.symvar(slope) or slope.is_zero() or ca.OP_SIGN in self.operations(output):
                continue
            if others.numel() and ca.depends_on(output, others):
                continue
            row, offset = self.function(ca.densify(slope), output)(*origin)
            linear.append(index)
            rows.append(np.array(row).ravel())
            offsets.append(float(offset))
        return linear, np.reshape(rows, (len(linear), self.x.numel())), np.array(offsets)


def _stacked(
    section: str, formulas: Mapping[str, Formula], symbols: dict[str, Any], functions: Mapping[str, Function]
) -> Any:
    return column(
        [
            parse_expression(formula.equation, f"{section}.{name}", symbols, functions)
            for name, formula in formulas.items()
        ]
    )


def _typical(values: np.ndarray) -> np.ndarray:
    """The root mean square of each column, in which a value that is no number counts as 0."""
    return np.sqrt(np.mean(np.where(np.abs(values) < 1e100, values, 0) ** 2, axis=0))


def _refuse_if_far_too_large(model: "Spec") -> None:
    costs = {
        name: 3 * int(np.count_nonzero(np.diff(np.diff(t.y) / np.diff(t.x))))
        for name, t in model.tables.items()
    }
    waiting, seen, size = (
        [*model.dynamics.values(), *model.outputs.values(), *model.derived.values()],
        set[str](),
        0,
    )
    while waiting and size <= _FOLDING * MAX_OPERATIONS:
        text = waiting.pop().equation
        size += written_operations(text, costs)
        used = (set(names_in(text)) & model.definitions.keys()) - seen
        waiting, seen = waiting + [model.definitions[name] for name in sorted(used)], seen | used
    if size > _FOLDING * MAX_OPERATIONS:
        raise InputError(
            f"dynamics: the equations take over {size:,} operations; the limit is {MAX_OPERATIONS:,}."
        )


def _curve(table: Table) -> Function:
    slopes = np.diff(table.y) / np.diff(table.x)

    def curve(argument: Any) -> Any:
        value = table.y[0] + float(slopes[0]) * (argument - table.x[0])
        for knot, bend in zip(table.x[1:-1], np.diff(slopes).tolist(), strict=True):
            value += bend * ca.fmax(argument - knot, 0)
        return value

    return curve, 1

"""Parses an expression into a CasADi graph. Nothing here evaluates a user's text as Python.

condition := conjunction ("or" conjunction)*       sum     := product (("+" | "-") product)*
conjunction := test ("and" test)*                  product := signed (("*" | "/") signed)*
test := "not" test | sum (("<" | ">" | ...) sum)*  signed  := ("+" | "-") signed | atom (("**" | "^") signed)?
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from .errors import InputError, quote, suggest
from .schema import NAME, NUMBER

MAX_LENGTH = 10_000
MAX_DEPTH = 40

Function = tuple[Callable[..., Any], int]
"""A function and the number of its arguments; 0 stands for two or more."""


def _clip(value: Any, low: Any, high: Any) -> Any:
    return ca.fmin(ca.fmax(value, low), high)


def _deadband(value: Any, width: Any) -> Any:
    """0 within ±`width`, and beyond that `width` nearer to 0 than the value."""
    return ca.fmax(value - width, 0) + ca.fmin(value + width, 0)


UNRESERVED_FUNCTIONS: dict[str, Function] = {"clip": (_clip, 3), "deadband": (_deadband, 2)}
"""A model may use these names for something of its own, which then hides the function."""
FUNCTIONS: dict[str, Function] = {
    **UNRESERVED_FUNCTIONS,
    **{
        name: (getattr(ca, name), 1)
        for name in (
            "sin",
            "cos",
            "tan",
            "asin",
            "acos",
            "atan",
            "sinh",
            "cosh",
            "tanh",
            "exp",
            "log",
            "sqrt",
        )
    },
    "sign": (ca.sign, 1),
    "abs": (ca.fabs, 1),
    "atan2": (ca.atan2, 2),
    "min": (lambda *values: reduce(ca.fmin, values), 0),
    "max": (lambda *values: reduce(ca.fmax, values), 0),
}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_HINTS = {
    **dict.fromkeys("–—−", "That is a typographic dash. Write a plain -."),
    "t": "Only simulation.inputs may use the time; make it an input.",
    **dict.fromkeys(("np", "numpy", "math"), "Write functions without a prefix, as in sin(x)."),
    **dict.fromkeys(("if", *_COMPARISONS), "Write a switch with sign, min or max."),
}
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|<=|>=|\S")


def names_in(text: str) -> list[str]:
    return [token for token in _TOKEN.findall(text[:MAX_LENGTH]) if re.fullmatch(NAME, token)]


def written_operations(text: str, costs: Mapping[str, int]) -> int:
    """About how many operations `text` takes, without building it. `costs` has those of the tables."""
    tokens = _TOKEN.findall(text[:MAX_LENGTH])
    return sum(
        costs.get(token, token in FUNCTIONS or token in ("+", "-", "*", "/", "**", "^")) for token in tokens
    )


def parse_expression(
    text: str,
    path: str,
    symbols: Mapping[str, Any],
    functions: Mapping[str, Function],
    condition: bool = False,
) -> Any:
    """The scalar SX for `text`, which stands at the key `path`. A condition is 1 where it holds, else 0."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{path}: longer than {MAX_LENGTH:,} characters. Split it into definitions.")
    return _Parser(text, path, symbols, functions, condition).parse()


def evaluated(text: str, variable: str, values: np.ndarray) -> np.ndarray:
    """An expression of one variable, at each of its values."""
    symbol = ca.SX.sym(variable)
    expression = parse_expression(text, variable, {variable: symbol}, FUNCTIONS)
    at_each = ca.Function("curve", [symbol], [expression]).map(max(len(values), 1))
    return np.asarray(at_each(values[None, :]).full().ravel())


class _Parser:
    def __init__(
        self,
        text: str,
        path: str,
        symbols: Mapping[str, Any],
        functions: Mapping[str, Function],
        condition: bool,
    ) -> None:
        self._text, self._path, self._symbols, self._functions = text, path, symbols, functions
        self._tokens = ["", *reversed(_TOKEN.findall(text))]
        self._condition = condition
        self._depth = 0

    def parse(self) -> Any:
        if self._condition and not _COMPARISONS.keys() & set(self._tokens):
            raise self._error("this is not a condition. Compare with <, <=, > or >=.")
        value = self._top()
        self._expect("")
        return value

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._path}: in {quote(self._text)}, {message}")

    def _take(self, *options: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in options else None

    def _expect(self, wanted: str) -> None:
        found = self._tokens[-1]
        if found == wanted:
            self._tokens.pop()
        elif not found:
            raise self._error(f"a {wanted!r} is missing at the end.")
        else:
            hint = _HINTS.get(found, "Write * for a product." if found == "(" or found[0].isalnum() else "")
            raise self._error(f"{quote(found)} is not expected here. {hint}".rstrip())

    def _finite(self, value: Any) -> Any:
        if value.is_constant() and not math.isfinite(float(value)):
            raise self._error("a constant part is infinite or undefined.")
        return value

    def _top(self) -> Any:
        if not self._condition:
            return self._sum()
        value = self._conjunction()
        while self._take("or"):
            value = ca.logic_or(value, self._conjunction())
        return value

    def _conjunction(self) -> Any:
        value = self._test()
        while self._take("and"):
            value = ca.logic_and(value, self._test())
        return value

    def _test(self) -> Any:
        negated = False
        while self._take("not"):
            negated = not negated
        left, tests = self._sum(), []
        while symbol := self._take(*_COMPARISONS):
            right = self._sum()
            tests.append(_COMPARISONS[symbol](left, right))
            left = right
        value = reduce(ca.logic_and, tests) if tests else left
        return ca.logic_not(value) if negated else value

    def _sum(self) -> Any:
        value = self._product()
        while symbol := self._take("+", "-"):
            value = self._finite(value + self._product() if symbol == "+" else value - self._product())
        return value

    def _product(self) -> Any:
        value = self._signed()
        while symbol := self._take("*", "/"):
            factor = self._signed()
            if symbol == "/" and factor.is_zero():
                raise self._error("there is a division by zero.")
            value = self._finite(value * factor if symbol == "*" else value / factor)
        return value

    def _signed(self) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"the nesting is more than {MAX_DEPTH} deep. Split it into definitions.")
        if symbol := self._take("+", "-"):
            value = self._signed() if symbol == "+" else -self._signed()
        else:
            value = self._atom()
            if self._take("**", "^"):
                value = self._finite(value ** self._signed())
        self._depth -= 1
        return value

    def _atom(self) -> Any:
        if not self._tokens[-1]:
            raise self._error("a number or a name is missing at the end.")
        token = self._tokens.pop()
        if token == "(":
            value = self._top()
            self._expect(")")
            return value
        if re.fullmatch(NUMBER, token):
            return self._finite(ca.SX(float(token)))
        if not re.fullmatch(NAME, token):
            raise self._error(f"{quote(token)} is not expected here. {_HINTS.get(token, '')}".rstrip())
        if token in self._symbols:
            return self._symbols[token]
        if self._take("("):
            return self._call(token)
        if token in self._functions:
            raise self._error(f"{token} is a function. Write {token}(...).")
        hint = _HINTS.get(token) or suggest(token, self._symbols)
        raise self._error(f"the name {quote(token)} is unknown. {hint}")

    def _call(self, name: str) -> Any:
        if name not in self._functions:
            raise self._error(f"the function {quote(name)} is unknown. {suggest(name, self._functions)}")
        function, count = self._functions[name]
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._expect(")")
        if len(arguments) != (count or max(2, len(arguments))):
            raise self._error(f"{name} takes {count or 'two or more'} argument(s), not {len(arguments)}.")
        return self._finite(function(*arguments))

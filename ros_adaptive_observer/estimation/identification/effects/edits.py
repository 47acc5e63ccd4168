"""Changes to a model file. Those to its equations are made in the text, and given by their dotted paths."""

import itertools
import re

from ....model.model import Model
from ....model.schema import NAME, NUMBER
from ....model.spec import Formula

_NEGLIGIBLE_SHARE = 0.02
_NUMBER_OR_NAME = re.compile(f"{NUMBER}|{NAME}")


def path_of(model: Model, signal: str) -> str:
    return f"inputs.{signal}" if signal in model.inputs else f"outputs.{signal}"


def is_taken(model: Model, name: str) -> bool:
    sections = (model.states, model.signals, model.parameters, model.constants, model.tables)
    return any(name in section for section in (*sections, model.definitions, model.derived))


def unused_name(model: Model, wanted: str) -> str:
    numbered = (f"{wanted}{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain([wanted], numbered) if not is_taken(model, name))


def corrected(declared: float | None, change: float) -> float | None:
    """The new value of a key that must be positive. None removes the key, where next to nothing is left."""
    value = (declared or 0.0) + change
    return float(f"{value:.6g}") if value > _NEGLIGIBLE_SHARE * abs(change) else None


def with_term(model: Model, state: str, term: str) -> dict[str, str]:
    """`term` begins with its sign."""
    formula = model.dynamics[state]
    return {_path("dynamics", state, formula): f"{_on_one_line(formula.equation)} {term}"}


def with_definition_wrapped(model: Model, name: str, before: str, after: str) -> dict[str, str]:
    formula = model.definitions[name]
    return {_path("definitions", name, formula): f"{before}{_on_one_line(formula.equation)}{after}"}


def with_input_replaced(model: Model, name: str, expression: str) -> dict[str, str]:
    """Every equation of the plant gets `expression` wherever it has that input."""
    changes = {}
    for section in ("definitions", "dynamics", "outputs"):
        for key, formula in getattr(model, section).items():
            equation = _on_one_line(formula.equation)
            replaced = _NUMBER_OR_NAME.sub(lambda word: expression if word[0] == name else word[0], equation)
            if replaced != equation:
                changes[_path(section, key, formula)] = replaced
    return changes


def _path(section: str, name: str, formula: Formula) -> str:
    has_other_keys = section == "outputs" or formula.unit
    return f"{section}.{name}.equation" if has_other_keys else f"{section}.{name}"


def _on_one_line(equation: str) -> str:
    return " ".join(equation.split())

"""All the candidates that the files in kinds/ define, and the way between a candidate and an `Effect`."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Iterable

from ....model.model import Model
from ...results import Effect
from . import kinds
from .candidate import Candidate


def classes_in(module: object) -> list[type[Candidate]]:
    """The candidates that a module defines itself. A name that begins with _ is only a base class."""
    return [
        member
        for name, member in vars(module).items()
        if inspect.isclass(member)
        and inspect.getmodule(member) is module  # first, since on Python 3.10 a type alias passes for a class
        and issubclass(member, Candidate)
        and not name.startswith("_")
    ]


CLASSES = [
    one
    for file in pkgutil.iter_modules(kinds.__path__)
    for one in classes_in(importlib.import_module(f"{kinds.__name__}.{file.name}"))
]
KINDS = frozenset(one.kind for one in CLASSES)


def candidates_for(model: Model) -> list[Candidate]:
    """By kind and signal. Effects are always applied and told in this order, since some do not commute."""
    return _candidates(model, tuple(CLASSES))


@functools.lru_cache(4)
def _candidates(model: Model, classes: tuple[type[Candidate], ...]) -> list[Candidate]:
    candidates = [candidate for one in classes for candidate in one.places(model)]
    return sorted(candidates, key=lambda one: (one.kind, one.signal, one.complexity))


def with_candidates(model: Model, effects: Iterable[Effect]) -> list[tuple[Candidate, Effect]]:
    """Each effect that the model has a place for, with its candidate, in the order of `candidates_for`."""
    by_key = {effect.key: effect for effect in effects}
    if not by_key:
        return []
    keyed = (((one.kind, one.signal, one.form), one) for one in candidates_for(model))
    return [(candidate, by_key[key]) for key, candidate in keyed if key in by_key]

"""A model: what its file says, and the plant that follows from that."""

from dataclasses import dataclass
from functools import cached_property

from .plant import Plant
from .spec import Spec


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Spec):
    """A checked model file."""

    @cached_property
    def plant(self) -> Plant:
        return Plant(self)

"""Finds a column by its heading, by its number, or by the path that an exporter has made its heading of."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

from ...model.document import Quoted
from ...model.errors import InputError, quote
from ...signals.fields import nearest
from .table import Column, fold

TRUTH = "_true"
Words = tuple[str, ...]


def words(text: str) -> Words:
    """Exporters write `a/b[0]`, `a.b.0`, `a.b_0` or `a.b0` for the same thing. Case does not matter."""
    return tuple(filter(None, re.split(r"[/.\[\]]|(?<![0-9_])_?([0-9]+)(?![^/.\[\]])", text.casefold())))


def is_truth(column: Column) -> bool:
    return fold(column.name).endswith(TRUTH)


class Headings:
    def __init__(self, source: str, columns: list[Column], homes: list[str] | None = None) -> None:
        """`homes` has the topic of each column, where they come from several."""
        self.source, self.columns, self._homes = source, columns, homes

    def find(self, name: str, taken: frozenset[str] = frozenset()) -> int | None:
        """Digits are the number of a column, and in quotes its heading. Either stands in for the other."""
        quoted = re.fullmatch(r"""(["'])([0-9]+)\1""", name)
        name = Quoted(quoted[2]) if quoted else name
        counted = re.fullmatch("[0-9]{1,6}", name) and 0 < int(name) <= len(self.columns)
        if counted and not isinstance(name, Quoted):
            return int(name) - 1
        index = self.named(name, taken)
        return int(name) - 1 if index is None and counted else index

    def named(self, name: str, taken: frozenset[str] = frozenset()) -> int | None:
        """The one column called `name`: exactly, else without its unit, else in any case."""
        folded = fold(name)
        tests: list[Callable[[Column], bool]] = [
            lambda column: column.heading == name,
            lambda column: column.name == name,
            lambda column: column.name not in taken and folded in (fold(column.heading), fold(column.name)),
            lambda column: "/" in name and column.heading == name.strip("/").replace("/", "."),  # in HDF5
        ]
        for test in tests:
            found = [index for index, column in enumerate(self.columns) if test(column)]
            if len(found) > 1:
                raise self._doubt(name, found)
            if found:
                return found[0]
        return None

    def offer(self, name: str) -> str:
        names = {column.heading: None for column in self.columns if column.heading and not is_truth(column)}
        return f"The nearest columns are: {nearest(name, names, 8)}."

    def at(self, *path: str) -> int | None:
        return self.paths.get(path)

    @cached_property
    def paths(self) -> dict[Words, int]:
        return {words(column.heading): index for index, column in enumerate(self.columns)}

    @cached_property
    def below(self) -> dict[Words, set[str]]:
        """For each start of a path, the words that follow it."""
        following = defaultdict(set)
        for path in self.paths:
            for length, word in enumerate(path[:50]):
                following[path[:length]].add(word)
        return dict(following)

    def _doubt(self, name: str, found: list[int]) -> InputError:
        homes = sorted({self._homes[index] for index in found}) if self._homes else []
        if len(homes) > 1:
            return InputError(
                f"{self.source}: {quote(name)} is a column of each of {nearest('', homes, 8)}. "
                "Name one with `topic`."
            )
        listed = ", ".join(f"{index + 1} ({quote(self.columns[index].heading)})" for index in found[:5])
        return InputError(
            f"{self.source}: {quote(name)} could be any of the columns {listed}. "
            "Give the whole heading or the column's number, as in `column: 2`."
        )

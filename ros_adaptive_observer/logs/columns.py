"""Finds the column of each signal: by its name or `column`, or by `topic` and `field` in an exported bag."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ..model.errors import InputError, quote
from ..model.spec import Input, Model, Output, StampField
from ..signals.fields import ANGLES, Key, nearest
from ..signals.source import Source, sources_of, topic_of
from .options import ReadOptions
from .table import Column, fold
from .units import conversion

TRUTH = "_true"


@dataclass(frozen=True)
class Pick:
    columns: tuple[int, ...]
    """One column, or the w, x, y and z of a quaternion."""
    angle: str | None = None


def words(text: str) -> tuple[str, ...]:
    """Exporters write `/a/b[0]`, `/a/b.0` or `/a/b/0` for the same thing."""
    return tuple(filter(None, re.split(r"[/.\[\]]", text)))


class Headings:
    def __init__(self, source: str, columns: list[Column]) -> None:
        self.source, self.columns = source, columns
        self._paths = {words(column.heading): index for index, column in enumerate(columns)}

    def find(self, name: str, taken: frozenset[str] = frozenset()) -> int | None:
        """The one column called `name`: exactly, else without its unit, else in any case, else by number."""
        tests: list[Callable[[Column], bool]] = [
            lambda column: column.heading == name,
            lambda column: column.name == name,
            lambda column: (
                column.name not in taken and fold(name) in (fold(column.heading), fold(column.name))
            ),
        ]
        for test in tests:
            found = [index for index, column in enumerate(self.columns) if test(column)]
            if len(found) > 1:
                listed = ", ".join(
                    f"{index + 1} ({quote(self.columns[index].heading)})" for index in found[:5]
                )
                raise InputError(
                    f"{self.source}: {quote(name)} could be any of the columns {listed}. "
                    "Give the whole heading or the column's number, as in `column: 2`."
                )
            if found:
                return found[0]
        return (
            int(name) - 1 if re.fullmatch("[0-9]{1,6}", name) and 0 < int(name) <= len(self.columns) else None
        )

    def offer(self, name: str) -> str:
        names = (column.heading for column in self.columns if column.heading and not _is_truth(column))
        return f"The nearest columns are: {nearest(name, names, 8)}."

    def at(self, *path: str) -> int | None:
        return self._paths.get(path)

    def stamp_columns(self, index: int, signal: Input | Output) -> tuple[int, ...]:
        """Where the stamps of the messages behind column `index` are: one column, or sec and nanosec."""
        path = words(self.columns[index].heading)
        if signal.stamp == "arrival":
            return ()
        custom = isinstance(signal.stamp, StampField)
        if not custom and not self.columns[index].heading.startswith("/"):
            return ()
        field = words(signal.stamp.field) if isinstance(signal.stamp, StampField) else ("header", "stamp")
        for length in range(len(path) - 1, -1, -1):
            for endings in ([()], [("sec",), ("nanosec",)], [("secs",), ("nsecs",)]):
                found = [self.at(*path[:length], *field, *ending) for ending in endings]
                if None not in found:
                    return tuple(index for index in found if index is not None)
        return ()


def pick_columns(headings: Headings, model: Model, options: ReadOptions) -> list[Pick]:
    picks = []
    taken = frozenset({"t", *(signal.column or name for name, signal in model.signals.items())})
    for source in sources_of(model):
        signal, name = source.signal, source.signal.column or source.name
        index = headings.find(name, taken)
        pick = Pick((index,)) if index is not None else None
        if not pick and not signal.column:
            pick = _exported(headings, source, words(options.resolve(topic_of(signal))))
        if not pick:
            raise InputError(
                f"{headings.source}: no column {quote(name)} for {source.place}. {headings.offer(name)} "
                f"Name one with `column` in the model, or with --set {source.place}.column=NAME"
            )
        _check(headings, source, headings.columns[pick.columns[0]])
        picks.append(pick)
    return picks


def _exported(headings: Headings, source: Source, topic: tuple[str, ...]) -> Pick | None:
    """PlotJuggler's names: /topic/path/to/field, and /topic/joint/position for a JointState."""
    usual = "effort" if isinstance(source.signal, Input) else "position"
    for path in [source.path] if source.path else [(usual,), ("data",)]:
        steps = [words(step.name if isinstance(step, Key) else str(step)) for step in path]
        flat, own = sum(steps, ()), words(source.name)
        spellings = [flat, (*own, *flat), (*flat, *own), ("twist", *flat)]
        if len(path) == 2 and isinstance(path[1], Key):
            spellings.append(steps[1] + steps[0])
        if headings.at(*topic, *flat, str(source.peers)) is None:  # an array of just the declared signals
            spellings.append((*flat, str(source.rank)))
        for spelling in spellings[source.peers > 1 and not source.path :]:
            if (index := headings.at(*topic, *spelling)) is not None:
                return Pick((index,))
        parts = [index for axis in "wxyz" if (index := headings.at(*topic, *flat[:-1], axis)) is not None]
        if flat[-1] in ANGLES and len(parts) == 4:
            return Pick(tuple(parts), flat[-1])
    return None


def _is_truth(column: Column) -> bool:
    return fold(column.name).endswith(TRUTH)


def _check(headings: Headings, source: Source, column: Column) -> None:
    signal, place = source.signal, f"{headings.source}: column {quote(column.heading)}"
    if _is_truth(column):
        raise InputError(
            f"{place} holds simulated truth, which the estimator never reads. "
            f"Give {source.place} a measured column, or rename this one."
        )
    unit = "rad" if isinstance(signal, Output) and signal.angle else signal.unit
    needed = conversion(column.unit, unit)
    if needed and (signal.scale, signal.offset) == (1, 0):
        keys = f"scale: {needed[0]:.10g}" + (f", offset: {needed[1]:.10g}" if needed[1] else "")
        raise InputError(
            f"{place} is in {column.unit}, but {source.place} is in {unit}. "
            f"Give it {{{keys}}}, or correct one of the units."
        )

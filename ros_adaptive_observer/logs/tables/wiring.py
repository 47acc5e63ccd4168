"""Finds the table and the columns of each signal: by its name or `column`, or by `topic` and `field`."""

from dataclasses import dataclass

from ...model.errors import InputError, quote
from ...model.model import Model
from ...model.spec import Input, Output, topic_of
from ...signals.fields import nearest
from ...signals.source import is_optional, place_of, sources_of
from ..options import ReadOptions
from .exported import Pick, pick_field
from .folder import tables_of
from .headings import Headings, Words, is_truth, words
from .table import Column, Table
from .time_names import time_name
from .units import conversion


@dataclass(frozen=True)
class Wire:
    table: int
    picks: list[Pick]


class Wiring:
    def __init__(self, source: str, tables: list[Table], model: Model, options: ReadOptions) -> None:
        self._source, self._tables, self._model, self._options = source, tables, model, options
        self._taken = frozenset({"t", *(signal.column or name for name, signal in model.signals.items())})
        self.headings = [Headings(table.source, table.columns) for table in tables]
        self.notes: dict[str, str] = {}
        self._topics: dict[tuple[int, Pick], str] = {}

    def wires(self) -> dict[int, Wire]:
        """By its place, one for each of the model's signals; but none for an optional one that is absent."""
        wires = {}
        for k, (name, signal) in enumerate(self._model.signals.items()):
            try:
                wire = wires[k] = self._wire(name, signal)
            except InputError:
                if is_optional(signal):
                    continue
                raise
            column = self._tables[wire.table].columns[wire.picks[0].columns[0]]
            _check(self._tables[wire.table].source, place_of(name, signal), signal, column)
        return wires

    def _wire(self, name: str, signal: Input | Output) -> Wire:
        own = self._named_tables(signal.topic or "")
        numbers = own or list(range(len(self._tables)))
        wanted = signal.column or name
        if own and signal.field and not signal.column:
            wire = self._by_heading(own, signal.field) or self._by_field(own, name, signal)
            wanted = signal.field
        else:
            # `simulate` puts a quote before a heading that would pass for a formula.
            wire = self._by_heading(numbers, wanted) or self._by_heading(numbers, f"'{wanted}")
        if not wire and not signal.column and not (own and signal.field):
            own = own or self._named_tables(name)
            wire = self._by_field(numbers, name, signal) or (None if signal.field else self._only_column(own))
        if wire:
            return wire
        place, topics = place_of(name, signal), [table.topic for table in self._tables if table.topic]
        if signal.topic and topics and not own:
            raise InputError(
                f"{self._source}: no table for the topic {quote(signal.topic)}, which should give {place}. "
                f"The nearest are: {nearest(signal.topic, topics, 8)}."
            )
        headings = self._joined(numbers)
        if self._model.naming_remedy:
            offer = f"{headings.offer(signal.column or name)} {self._model.naming_remedy}"
        else:
            offer = headings.offer(signal.column or signal.field or name)
        raise InputError(
            f"{headings.source}: no column {quote(wanted)} for {place}. {offer} "
            f"Name one with `column` in the model, or with --set {place}.column=NAME"
        )

    def _named_tables(self, topic: str) -> list[int]:
        if not topic or not self._tables[0].topic:
            return []
        return tables_of(self._options.resolve(topic), self._tables) or tables_of(topic, self._tables)

    def _joined(self, numbers: list[int]) -> Headings:
        if len(numbers) == 1:
            return self.headings[numbers[0]]
        tables = [self._tables[number] for number in numbers]
        columns = [column for table in tables for column in table.columns]
        return Headings(self._source, columns, [table.topic for table in tables for _ in table.columns])

    def _by_heading(self, numbers: list[int], name: str) -> Wire | None:
        headings = self._joined(numbers)
        if len(numbers) > 1 and self._tables[0].topic:  # a number would count through all the files
            index = headings.named(name, self._taken)
        else:
            index = headings.find(name, self._taken)
        if index is None:
            return None
        heading = headings.columns[index].heading
        if name.isdigit() and heading != name and any(one.heading == name for one in headings.columns):
            self.notes[f"column:{name}"] = (
                f"`column: {name}` is column number {name}, {quote(heading)}. "
                f'For the one headed {name}, write "{name}" in quotes.'
            )
        homes = [(number, own) for number in numbers for own in range(len(self._tables[number].columns))]
        return Wire(homes[index][0], [Pick((homes[index][1],))])

    def _by_field(self, numbers: list[int], name: str, signal: Input | Output) -> Wire | None:
        topic = self._options.resolve(topic_of(signal))
        alike = [key for key, other in self._model.signals.items() if other.field == signal.field]
        try:
            source = next(one for one in sources_of(self._model, alike) if one.name == name)
        except InputError:
            if self._tables[0].topic:  # there, `field` may be any heading
                return None
            raise
        # A file of one topic does not name it: its headings start with `field`, or with the fields.
        roots: list[Words] = [words(topic)]
        if len(numbers) == 1:
            table = self._tables[numbers[0]]
            roots += [("field",)] + [()] * bool(signal.field or table.topic or table.holds_messages)
        for number, root in ((number, root) for root in roots for number in numbers):
            if picks := pick_field(self.headings[number], source, root):
                if self._topics.setdefault((number, picks[0]), topic) != topic:
                    raise InputError(
                        f"{self._tables[number].source}: holds one topic, but the model reads both "
                        f"{self._topics[number, picks[0]]} and {topic}. Give a folder with a table for each."
                    )
                return Wire(number, picks)
        return None

    def _only_column(self, numbers: list[int]) -> Wire | None:
        """That of a file which holds just the time and one value."""
        columns = self._tables[numbers[0]].columns if len(numbers) == 1 else []
        values = [k for k, column in enumerate(columns) if not time_name(column.heading) and not column.dates]
        return Wire(numbers[0], [Pick((values[0],))]) if len(values) == 1 else None


def _check(source: str, place: str, signal: Input | Output, column: Column) -> None:
    found = f"{source}: column {quote(column.heading)}"
    if is_truth(column):
        raise InputError(
            f"{found} holds simulated truth, which the estimator never reads. "
            f"Give {place} a measured column, or rename this one."
        )
    if signal.derivative:
        raise InputError(
            f"{source}: {place}.derivative applies to a bag or a topic, and not to a table. Give the table a "
            f"column with the rate, and use --set {place}.derivative=false."
        )
    unit = "rad" if isinstance(signal, Output) and signal.angle else signal.unit
    needed = conversion(column.unit, unit)
    if needed and (signal.scale, signal.offset) == (1, 0):
        keys = f"scale: {needed[0]:.10g}" + (f", offset: {needed[1]:.10g}" if needed[1] else "")
        raise InputError(
            f"{found} is in {column.unit}, but {place} is in {unit}. "
            f"Give it {{{keys}}}, or correct one of the units."
        )

"""A long table: a row for each time, name and value, as Home Assistant, InfluxDB and historians export.

Each name becomes a table of its own, since the names share neither their times nor their rows' order.
"""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...model.errors import InputError, quote
from .cells import is_text, is_value, tidy
from .delimited import DelimitedTable
from .spooled import STATES, Spool, SpooledTable
from .table import Column, Table, fold
from .time_names import time_name
from .units import split_unit

MAX_NAMES = 1000
_NAME_HEADINGS = (
    *("entity_id", "field", "signal", "signal_name", "tag", "tagname", "tag_name", "variable", "key", "name"),
    *(
        "entity",
        "metric",
        "series",
        "parameter",
        "channel",
        "sensor",
        "sensor_id",
        "topic",
        "measurement",
        "id",
    ),
)
"""Of several columns of text, the one that comes first here holds the names."""
_VALUE_HEADINGS = ("value", "val", "state", "reading")
_UNIT_HEADINGS = ("unit", "units", "unit_of_measurement")


class _Roles(NamedTuple):
    """The places of the columns that a long table has beside its time."""

    name: int
    value: int
    unit: int | None


def split_by_name(table: DelimitedTable, scratch: Path, wanted: list[str]) -> list[Table]:
    """Returns a table for each name where `table` is a long one, and else `table` itself.

    `wanted` are the model's columns, if there is a model.
    """
    known = set(map(fold, wanted))
    if not any(map(_holds_names, table.columns)):
        return [table]
    plain = table
    if any(is_value(column.heading) for column in table.columns):
        with suppress(InputError):  # a row such as `0,heater,on` has passed for the headings
            plain = table.with_headings_unknown()
    roles = _roles(plain.columns, known)
    if roles is None:
        return [table]
    headings = {fold(text) for column in plain.columns for text in (column.heading, column.name)}
    absent = {name for name in known if name not in headings and not name.isdigit()}
    if (known and not absent) or _is_among(plain.columns[roles.value].heading, known):
        return [table]
    spools, units = _spool_by_name(plain, roles, scratch)
    named = [name for name in spools if _is_among(name, absent)]
    headed_as_long = fold(plain.columns[roles.name].name) in _NAME_HEADINGS and absent == known
    if not named and not (headed_as_long and len(spools) > 1):
        return [table]
    if len(spools) > MAX_NAMES:
        raise InputError(
            f"{table.source}: column {quote(plain.columns[roles.name].heading)} has more than {MAX_NAMES:,} "
            "names, the limit for a long table. Export only those that the model needs."
        )
    tables = {name: _table_of(name, units[name], spools[name], plain, roles) for name in spools}
    longest = tables[max(named or spools, key=lambda name: spools[name].row_count)]
    for own in tables.values():
        own.description = f"{table.description}, with a row per time, name and value"
        for index, column in enumerate(own.columns):
            if index != roles.value and column.known.size:  # a few rows would not show the time's unit
                own.judge_like(longest, index)
    return list(tables.values())


def _holds_names(column: Column) -> bool:
    return not column.known.size and any(map(is_text, column.texts))


def _roles(columns: list[Column], known: set[str]) -> _Roles | None:
    """Returns None where the columns cannot be those of a long table."""
    headed = {fold(column.name): index for index, column in enumerate(columns)}
    texts = [index for index, column in enumerate(columns) if _holds_names(column)]
    by_model = [index for index in texts if known & set(map(fold, columns[index].texts))]
    by_heading = [headed[heading] for heading in _NAME_HEADINGS if headed.get(heading) in texts]
    name = next(iter(by_model + by_heading + texts), None)
    unit = next((headed[heading] for heading in _UNIT_HEADINGS if heading in headed), None)
    others = [index for index in range(len(columns)) if index not in (name, unit)]
    values = [headed[heading] for heading in _VALUE_HEADINGS if headed.get(heading) in others]
    if not values:
        values = [k for k in others if not (time_name(columns[k].name) or columns[k].dates)]
        if len(values) != 1:
            return None
    return None if name is None else _Roles(name, values[0], unit)


def _is_among(heading: str, known: set[str]) -> bool:
    return fold(heading) in known or fold(split_unit(heading)[0]) in known


def _spool_by_name(
    table: DelimitedTable, roles: _Roles, scratch: Path
) -> tuple[dict[str, Spool], dict[str, str]]:
    """Returns each name's rows, and its unit. It stops at the first name beyond the limit."""
    spools: dict[str, Spool] = {}
    units: dict[str, str] = {}
    for line, cells in table.rows(lambda share: None):
        name = tidy(cells[roles.name])
        if not name:
            continue
        if name not in spools:
            spools[name] = Spool(scratch / f"name_{len(spools)}")
            units[name] = table.columns[roles.value].unit if roles.unit is None else tidy(cells[roles.unit])
        cells[roles.value] = STATES.get(cells[roles.value].strip().lower(), cells[roles.value])
        spools[name].add(line, cells)
        if len(spools) > MAX_NAMES:
            break
    return spools, units


def _table_of(name: str, unit: str, spool: Spool, whole: DelimitedTable, roles: _Roles) -> SpooledTable:
    """Every column keeps its place, so that --time may count them."""
    headings = [
        "" if index in (roles.name, roles.unit) else column.heading
        for index, column in enumerate(whole.columns)
    ]
    units = [column.unit for column in whole.columns]
    headings[roles.value], units[roles.value] = name, unit
    table = SpooledTable(whole.source, spool, headings, units, whole.has_decimal_commas)
    table.topic, table.notes = name, dict(whole.notes)
    return table

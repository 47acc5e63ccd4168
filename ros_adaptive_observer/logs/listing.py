"""The text of `inspect`. Each signal is written as the keys that a model file takes."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tabulate import tabulate

from ..model.errors import InputError, quote
from ..signals.clock import BEHIND
from ..signals.fields import nearest
from ..signals.offset import STEP
from .formats import SPREADSHEET, TABLE_FOLDER, TABLES, identify
from .options import TIME_UNITS, Progress, ReadOptions
from .survey import Extent, Timing, survey_table
from .tables.folder import tables_of
from .tables.headings import Headings
from .tables.opening import open_tables
from .tables.table import Table
from .tables.time_column import TimeColumn, find_time

if TYPE_CHECKING:
    from .bags.bag import Bag
    from .bags.survey import Stream, TopicSurvey

NOTABLE_RATE_RATIO = 5
"""Where the rates of a topic's stamps and arrivals differ by more than this factor, both are listed."""


def list_recording(path: Path, options: ReadOptions, topics: list[str], progress: Progress) -> list[str]:
    path, kind = identify(path)
    notes: dict[str, str] = {}
    if kind in TABLES:
        lines = list(_tables(path, kind, options, topics, notes, progress))
    else:
        from .bags.bag import Bag  # rosbags takes a while to import

        with Bag(path) as bag:
            lines, notes = list(_bag(bag, [options.resolve(topic) for topic in topics], progress)), bag.notes
    return [*lines, *(line for note in notes.values() for line in ("", note))]


def _bag(bag: "Bag", chosen: list[str], progress: Progress) -> Iterator[str]:
    from .bags.survey import MAX_EXAMINED, survey_bag

    for name in chosen:
        if name not in bag.topics:
            raise InputError(f"{bag.path}: no topic {name}. The nearest are: {nearest(name, bag.topics, 8)}.")
    surveys = survey_bag(bag, chosen or sorted(bag.topics), progress)
    heard = [survey.whole.arrivals for survey in surveys.values() if survey.whole.count]
    span = max((timing.last for timing in heard), default=0) - min(
        (timing.first for timing in heard), default=0
    )
    total = sum(survey.whole.count for survey in surveys.values())
    yield f"{bag.path}: {bag.description}, {total:,} messages in {span:.1f} s"
    for name, survey in surveys.items():
        topic, shared = bag.topics[name], len(survey.named) > 1
        yield ""
        yield f"{name}  {', '.join(sorted(topic.types))}  {_traffic(survey.whole, not shared)}"
        if topic.unknown and survey.whole.count:
            yield f"  not listed: {topic.unknown}"
        elif survey.fields:
            yield f"  time: {_clock(survey)}"
        for about, stream in survey.named.items() if shared else ():
            yield f"  {about[:80]}{'...' * (len(about) > 80)}: {_traffic(stream)}"
        if topic.damaged:
            yield f"  {topic.damaged:,} messages cannot be decoded"
        if topic.count > MAX_EXAMINED:
            yield f"  the ranges are those of up to {MAX_EXAMINED:,} messages, evenly spread"
        rows = [
            [f"{{topic: {_yaml(name)}, field: {_yaml(path)}}}", _extent(extent)]
            for path, extent in survey.fields.items()
        ]
        yield from aligned(rows)
        yield from (f"  {path}: {remark}" for path, remark in survey.remarks.items())


def _traffic(stream: "Stream", timed: bool = True) -> str:
    facts = _timing(stream.stamps if stream.stamped else stream.arrivals) if timed else []
    return ", ".join([f"{stream.count:,} message{'s' * (stream.count != 1)}", *facts])


def _clock(survey: "TopicSurvey") -> str:
    lag, stamps = survey.whole.lag, survey.whole.stamps
    if not survey.whole.stamped:
        return "arrival, as the stamps are zero" if survey.zero_stamps else "arrival, as there is no header"
    if -STEP <= lag.low <= BEHIND:
        return f"header; messages arrive {1e3 * lag.low:.0f} to {1e3 * lag.high:.0f} ms after it"
    clock = f"header, on another clock than the recorder's, from {stamps.first:.3f} to {stamps.last:.3f} s"
    arrival_rate = survey.whole.arrivals.rate
    if max(arrival_rate / stamps.rate, stamps.rate / arrival_rate) > NOTABLE_RATE_RATIO:
        return f"{clock}; messages arrive at {arrival_rate:.3g} Hz"
    return clock


def _tables(
    path: Path, kind: str, options: ReadOptions, topics: list[str], notes: dict[str, str], progress: Progress
) -> Iterator[str]:
    with open_tables(path, kind, options, [], topics or None) as tables:
        if topics and not tables[0].topic:
            raise InputError(f"{path}: has columns, not topics. Leave out --topic.")
        sheets = kind == SPREADSHEET and len(tables) > 1 and not tables[0].topic
        if sheets:
            yield f"{path}: spreadsheet with {len(tables)} sheets of data; choose one with --sheet"
        elif kind == TABLE_FOLDER:
            yield f"{path}: folder of {len(tables)} table(s)"
        else:
            yield f"{path}: {tables[0].description}"
        for table in _chosen(path, tables, topics):
            yield from ["", *[table.description] * sheets]
            yield from _table(table, options, progress, len(tables) > 1)
            notes |= table.notes


def _chosen(path: Path, tables: list[Table], topics: list[str]) -> list[Table]:
    for topic in topics:
        if not tables_of(topic, tables):
            offered = nearest(topic, (table.topic for table in tables), 8)
            raise InputError(f"{path}: no topic {quote(topic)}. The nearest are: {offered}.")
    return [tables[number] for topic in topics for number in tables_of(topic, tables)] or tables


def _table(table: Table, options: ReadOptions, progress: Progress, several: bool) -> Iterator[str]:
    headings, columns = Headings(table.source, table.columns), table.columns
    if several and columns[0].head.size == 1 and not table.topic:
        yield "Single numbers:"
        yield from aligned([[column.heading, f"{column.head[0]:.10g}"] for column in columns])
        return
    time, when = (
        None,
        "no column is named like time: name one with --time, or give `estimate` --time none",
    )
    try:
        if not (several and options.time and headings.find(options.time) is None):
            filled = next((index for index, column in enumerate(columns) if column.known.size), 0)
            time = find_time(headings, options, set(), filled, spacing=table.spacing)
    except InputError as error:
        if not several:
            raise
        when = str(error).removeprefix(f"{table.source}: ")
    count, extents, timings = survey_table(table, time, progress)
    if time:
        when = _time(time, table, timings[time.columns[0] if time.columns else 0])
    yield f"{table.topic}  {count:,} rows; {when}".lstrip()
    rows = []
    for index, (column, extent, timing) in enumerate(zip(columns, extents, timings, strict=True)):
        if (time and index in time.columns) or not (column.heading or extent.count):
            continue
        facts = [f"{extent.count:,} samples", *_timing(timing)] if extent.count else []
        rows.append([_keys(table, index), f"{_extent(extent)} {column.unit}".strip(), ", ".join(facts)])
    yield from aligned(rows)


def _time(time: TimeColumn, table: Table, timing: Timing) -> str:
    span = f"over {timing.last - timing.first:.6g} s"
    if not time.columns:
        return f"time rises by {time.unit:g} s a row, as the lines above say, {span}"
    unit = next(name for name, size in TIME_UNITS.items() if size == time.unit)
    how = f"in {'s and ' * (len(time.columns) - 1)}{unit}" + " (assumed)" * time.assumed
    how = "as dates or times" if table.columns[time.columns[0]].dates else how
    headings = " and ".join(quote(table.columns[index].heading) for index in time.columns)
    return f"time is {headings}, {how}, {span}"


def _keys(table: Table, index: int) -> str:
    heading = table.columns[index].heading
    if heading and heading == table.topic:  # as in a long table
        return f"{{column: {_yaml(heading)}}}"
    if heading in ("", str(index + 1)) or sum(other.heading == heading for other in table.columns) > 1:
        key = f"column: {index + 1}"
    else:
        key = f"{'field' if table.topic and not heading.isdigit() else 'column'}: {_yaml(heading)}"
    return f"{{topic: {_yaml(table.topic)}, {key}}}" if table.topic else f"{{{key}}}"


def _extent(extent: Extent) -> str:
    if not extent.count:
        return "no numbers"
    if extent.low == extent.high:
        return f"constant {extent.low:.6g}"
    digits = next(n for n in (4, 7, 10, 13, 17) if f"{extent.low:.{n}g}" != f"{extent.high:.{n}g}")
    return f"{extent.low:.{digits}g} to {extent.high:.{digits}g}"


def _timing(timing: Timing) -> list[str]:
    if math.isnan(timing.rate):
        return []
    length, start = timing.longest
    longest = f"longest {length:.3g} s, {start - timing.first:.1f} s in"
    gaps = f"{timing.gaps:,} gap{'s' * (timing.gaps > 1)} ({longest})"
    return [
        f"{float(f'{timing.rate:.3g}'):g} Hz",
        gaps if timing.gaps else "no gaps",
        *[f"{timing.jumps:,} jump(s) back in time"] * bool(timing.jumps),
        *[f"{timing.repeats:,} repeated times"] * bool(timing.repeats),
    ]


def _yaml(text: str) -> str:
    plain = re.fullmatch(r"[\w/][\w/.]*", text) and text != "null" and not text.isdigit()
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def aligned(rows: list[list[str]]) -> Iterator[str]:
    """Indented lines, with the cells of `rows` in columns."""
    if rows:
        table = tabulate(rows, tablefmt="plain", disable_numparse=True)
        yield from (f"  {line}".rstrip() for line in table.split("\n"))

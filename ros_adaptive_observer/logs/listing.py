"""The text of `inspect`. Each signal is written as the keys that a model file takes."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ..model.errors import InputError, quote
from ..signals.clock import BEHIND
from ..signals.fields import nearest
from ..signals.offset import STEP
from .columns import Headings
from .formats import MATLAB, TEXT, identify
from .options import TIME_UNITS, Progress, ReadOptions
from .reader import open_tables
from .survey import MAX_EXAMINED, Extent, Timing, TopicSurvey, survey_bag, survey_table
from .table import Table
from .time_column import find_time

if TYPE_CHECKING:
    from .bag import Bag


def list_recording(path: Path, options: ReadOptions, topics: list[str], progress: Progress) -> list[str]:
    path, kind = identify(path)
    if kind in (MATLAB, TEXT):
        if topics:
            raise InputError(f"{path}: has columns, not topics. Leave out --topic.")
        tables = open_tables(path, kind, [])
        lines = [f"{path}: {tables[0].description}"]
        for table in tables:
            lines += _table(str(path), table, options, progress, len(tables) > 1)
        notes = tables[0].notes
    else:
        from .bag import Bag  # rosbags takes a while to import

        with Bag(path, kind) as bag:
            lines, notes = list(_bag(bag, [options.resolve(topic) for topic in topics], progress)), bag.notes
    return [*lines, *(line for note in notes.values() for line in ("", note))]


def _bag(bag: "Bag", chosen: list[str], progress: Progress) -> Iterator[str]:
    for name in chosen:
        if name not in bag.topics:
            raise InputError(f"{bag.path}: no topic {name}. The nearest are: {nearest(name, bag.topics, 8)}.")
    surveys = survey_bag(bag, chosen or sorted(bag.topics), progress)
    heard = [survey.arrivals for survey in surveys.values() if survey.count]
    span = max((timing.last for timing in heard), default=0) - min(
        (timing.first for timing in heard), default=0
    )
    total = sum(survey.count for survey in surveys.values())
    yield f"{bag.path}: {bag.description}, {total:,} messages in {span:.1f} s"
    for name, survey in surveys.items():
        topic, stamped = bag.topics[name], 2 * survey.lag.count > survey.count
        facts = [f"{survey.count:,} message{'s' * (survey.count != 1)}"]
        facts += _timing(survey.stamps if stamped else survey.arrivals)
        yield ""
        yield f"{name}  {', '.join(sorted(topic.types))}  {', '.join(facts)}"
        if topic.unknown and survey.count:
            yield f"  not listed: {topic.unknown}"
        elif survey.fields:
            yield f"  time: {_clock(survey, stamped)}"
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


def _clock(survey: TopicSurvey, stamped: bool) -> str:
    if not stamped:
        return "arrival, as the stamps are zero" if survey.zero_stamps else "arrival, as there is no header"
    if -STEP <= survey.lag.low <= BEHIND:
        return (
            f"header; messages arrive {1e3 * survey.lag.low:.0f} to {1e3 * survey.lag.high:.0f} ms after it"
        )
    stamps = survey.stamps
    return f"header, on another clock than the recorder's, from {stamps.first:.3f} to {stamps.last:.3f} s"


def _table(
    source: str, table: Table, options: ReadOptions, progress: Progress, several: bool
) -> Iterator[str]:
    headings, columns = Headings(source, table.columns), table.columns
    yield ""
    if several and columns[0].head.size == 1:
        yield "Single numbers:"
        yield from aligned([[column.heading, f"{column.head[0]:.10g}"] for column in columns])
        return
    elsewhere = several and options.time and headings.find(options.time) is None
    time = None if elsewhere else find_time(headings, options, set())
    count, extents, timings = survey_table(table, time, progress)
    if time:
        unit = next(name for name, size in TIME_UNITS.items() if size == time.unit)
        how = (
            "as dates or times"
            if columns[time.columns[0]].dates
            else f"in {unit}" + " (assumed)" * time.assumed
        )
        timing = timings[time.columns[0]]
        heading = quote(columns[time.columns[0]].heading)
        when = f"time is {heading}, {how}, over {timing.last - timing.first:.6g} s"
    else:
        when = "no column is named like time: name one with --time, or the rows are spaced by sample_rate"
    yield f"{count:,} rows; {when}"
    rows = []
    for index, (column, extent, timing) in enumerate(zip(columns, extents, timings, strict=True)):
        if (time and index in time.columns) or not (column.heading or extent.count):
            continue
        unique = column.heading and sum(other.heading == column.heading for other in columns) == 1
        facts = [f"{extent.count:,} samples", *_timing(timing)] if extent.count else []
        key = _yaml(column.heading) if unique else index + 1
        rows.append([f"{{column: {key}}}", f"{_extent(extent)} {column.unit}".strip(), ", ".join(facts)])
    yield from aligned(rows)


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
    plain = re.fullmatch(r"[\w/][\w/.]*", text) and text != "null"
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def aligned(rows: list[list[str]]) -> Iterator[str]:
    """Indented lines, with the cells of `rows` in columns."""
    widths = [min(max(map(len, cells)), 80) for cells in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()

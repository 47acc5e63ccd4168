"""Reads a model's signals from the columns of tables."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...model.errors import InputError, NoTimeError, quote
from ...model.spec import Input, Output
from ...signals.fields import euler_angle
from ..options import NO_TIME, Progress, ReadOptions
from ..recording import CHUNK_SAMPLES, Recording
from ..timing.alignment import Aligner
from ..timing.rounded import unrounded
from ..timing.runs import Runs
from ..timing.spacing import Samples, Spacer
from .devices import check_one_device
from .exported import Pick
from .table import Table
from .time_column import TimeColumn, by_sample_rate, find_stamp, find_time
from .wiring import Wiring

MOST_CONFLICTS = 0.2
"""The share of a signal's samples that may have the time of another, before the times count as too coarse."""


@dataclass
class _Track:
    """One signal, by the columns of its own table."""

    column: int
    signal: Input | Output
    places: list[tuple[Pick, TimeColumn | None]]
    """Each with the stamps of its messages."""

    @property
    def keys(self) -> list[Any]:
        stamps = [index for _, stamp in self.places if stamp for index in stamp.columns]
        return [*stamps, *(key for pick, _ in self.places for key in (*pick.columns, *pick.namings))]

    def samples(self, cells: dict[Any, np.ndarray], t: np.ndarray) -> Samples:
        values, stamps = np.full((2, t.size), np.nan)
        for pick, stamp in self.places:
            raw = [cells[index] for index in pick.columns]
            if pick.angle:
                quaternions = (SimpleNamespace(w=w, x=x, y=y, z=z) for w, x, y, z in zip(*raw, strict=True))
                raw = [np.array([euler_angle(quaternion, pick.angle) for quaternion in quaternions])]
            fits = np.all([~np.isnan(raw[0]), *(cells[naming] for naming in pick.namings)], axis=0)
            with np.errstate(over="ignore", invalid="ignore"):
                values[fits] = self.signal.scaled(raw[0][fits])
            if stamp:
                stamps[fits] = stamp.seconds(cells)[fits]
        rows = np.flatnonzero(~np.isnan(values) & ~np.isnan(t))
        samples = Samples(self.column, rows, t[rows], stamps[rows], values[rows])
        if any(stamp and stamp.rounded for _, stamp in self.places):
            samples.stamp = unrounded(samples.stamp, samples.arrival)
        return samples


@dataclass
class _Group:
    """The signals that share a table and a time column."""

    table: Table
    time: TimeColumn
    tracks: list[_Track]


def read_tables(tables: list[Table], recording: Recording, options: ReadOptions, progress: Progress) -> None:
    groups, spacer, lengths = _plan(tables, recording, options), Spacer(recording), set()
    stamped = any(stamp for group in groups for track in group.tracks for _, stamp in track.places)
    with closing(Aligner(recording)) as aligner:
        for group in sorted(groups, key=lambda group: -group.tracks[-1].column):  # outputs first
            lengths.add(_read(group, recording, spacer, aligner if stamped else None, progress))
            recording.notes.update({key: note for key, note in group.table.notes.items() if key != "folder"})
        aligner.finish()
    untimed = [group.time.guessed for group in groups]
    if any(untimed) and (len(lengths) > 1 or not all(untimed)):
        raise InputError(
            f"{recording.source}: the signals differ in length, and not all have a time of their own length. "
            "Save a time for each, with a name such as `time`, in one struct or table with it."
        )
    for name, size, conflicts in zip(
        recording.model.signals, recording.sizes, recording.conflicts, strict=True
    ):
        if conflicts > MOST_CONFLICTS * size:
            raise InputError(
                f"{recording.source}: {conflicts:,} of the {size:,} samples of {name} share their time "
                "with a different one. The times have too few digits, or the rows mix several sources. Save "
                f"it again, name another column with --time, or space the rows evenly with --time {NO_TIME}."
            )


def _plan(tables: list[Table], recording: Recording, options: ReadOptions) -> list[_Group]:
    model, wiring = recording.model, Wiring(recording.source, tables, recording.model, options)
    try:
        wires = wiring.wires()
    except InputError as error:
        raise InputError(
            " ".join([str(error), *(f"\n{note}" for note in tables[0].notes.values())])
        ) from None
    recording.notes.update(wiring.notes)
    used: dict[int, set[int]] = defaultdict(set)
    for wire in wires.values():
        used[wire.table] |= {index for pick in wire.picks for index in pick.columns}
    for column, wire in wires.items():
        if column >= len(model.inputs) and not wire.picks[0].namings:
            check_one_device(tables[wire.table], wire.picks[0].columns[0], used[wire.table])
    groups: dict[tuple[int, tuple[int, ...]], _Group] = {}
    for column, wire in wires.items():
        signal = list(model.signals.values())[column]
        table, headings, first = tables[wire.table], wiring.headings[wire.table], wire.picks[0].columns[0]
        if table.columns[first].head.size == 1 and len(tables) > 1 and not table.topic:
            heading = quote(table.columns[first].heading)
            raise InputError(f"{recording.source}: {heading} is a single number, not a series of samples.")
        stamps = [find_stamp(headings, pick.columns[0], signal, options) for pick in wire.picks]
        stamp, time = stamps[0], None
        others = used[wire.table] | set(stamp.columns if stamp else ())
        if not stamp or not stamp.alone:
            time = find_time(headings, options, others, first, model.sample_rate, table.spacing)
        if stamp and not time and options.time is None:
            time, stamps = stamp, [None] * len(stamps)
        if not time and options.time != NO_TIME:
            raise NoTimeError(
                f"{table.source}: nothing gives the time of {quote(table.columns[first].heading)}. Name a "
                f"time column with --time. If the rows are exactly 1/{model.sample_rate:g} s apart, as "
                f"sample_rate says, give --time {NO_TIME}."
            )
        time = time or by_sample_rate(headings, others, model.sample_rate)
        if time.remark:
            recording.notes["time"] = time.remark
        group = groups.setdefault((wire.table, time.columns), _Group(table, time, []))
        group.tracks.append(_Track(column, signal, list(zip(wire.picks, stamps, strict=True))))
    return list(groups.values())


def _read(
    group: _Group, recording: Recording, spacer: Spacer, aligner: Aligner | None, progress: Progress
) -> int:
    """Returns the number of rows."""
    table, time, runs = group.table, group.time, Runs(group.table.source)
    chosen = list(dict.fromkeys([*time.columns, *(key for track in group.tracks for key in track.keys)]))
    rows = untimed = 0
    for block in _batches(table.blocks(chosen, progress)):
        cells = dict(zip(chosen, block, strict=True))
        t = time.seconds(cells)
        timed, labels = ~np.isnan(t), np.zeros(t.size, int)
        missing = ~timed & np.isfinite(block).any(axis=0)
        recording.count("missing_times", missing)
        rows, untimed = rows + t.size, untimed + int(missing.sum())
        if not aligner:
            labels[timed] = runs.label(-t[timed] if time.newest_first else t[timed])
        batch = [track.samples(cells, t) for track in group.tracks]
        if aligner:
            for samples in batch:
                aligner.drop_nonsense(samples)
        spacer.space(batch)
        for samples in batch:
            finite = np.isfinite(samples.values)
            recording.count("missing_values", ~finite)
            if not aligner:
                recording.add(samples.column, labels[samples.rows], samples.arrival, samples.values)
            elif finite.any():
                order = np.flatnonzero(finite)[:: -1 if time.newest_first else 1]
                parts = (samples.rows, samples.arrival, samples.stamp, samples.values)
                aligner.add(Samples(samples.column, *(part[order] for part in parts)))
    if untimed > rows / 2:
        raise InputError(
            f"{table.source}: the time column {quote(table.columns[time.columns[0]].heading)} is empty "
            f"in most rows. Name another with --time, or space the rows evenly with --time {NO_TIME}."
        )
    return rows


def _batches(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Joins blocks so that none is short, the last included: a pattern in time needs many rows to show."""
    ready: list[np.ndarray] = []
    waiting: list[np.ndarray] = []
    for block in blocks:
        waiting.append(block)
        if sum(one.shape[1] for one in waiting) >= CHUNK_SAMPLES:
            if ready:
                yield np.hstack(ready)
            ready, waiting = waiting, []
    if ready or waiting:
        yield np.hstack(ready + waiting)

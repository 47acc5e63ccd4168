"""Reads a model's signals from the columns of tables."""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from ..model.errors import InputError, quote
from ..model.spec import Input, Output, StampField
from ..signals.fields import euler_angle
from .alignment import Aligner
from .columns import Headings, Pick, pick_columns
from .options import NO_TIME, Progress, ReadOptions
from .recording import Recording
from .runs import Runs
from .table import Table
from .time_column import TimeColumn, find_time

MOST_CONFLICTS = 0.2
"""The share of a signal's samples that may have the time of another, before the times count as too coarse."""


@dataclass
class _Track:
    """One signal, by the columns of its own table."""

    column: int
    signal: Input | Output
    pick: Pick
    stamp: TimeColumn | None

    def values(self, cells: dict[int, np.ndarray]) -> np.ndarray:
        raw = [cells[index] for index in self.pick.columns]
        if self.pick.angle:
            quaternions = (SimpleNamespace(w=w, x=x, y=y, z=z) for w, x, y, z in zip(*raw, strict=True))
            raw = [np.array([euler_angle(quaternion, self.pick.angle) for quaternion in quaternions])]
        with np.errstate(over="ignore"):
            return self.signal.scale * raw[0] + self.signal.offset


def read_tables(tables: list[Table], recording: Recording, options: ReadOptions, progress: Progress) -> None:
    groups, times = _plan(tables, recording, options)
    stamped = any(track.stamp for tracks in groups.values() for track in tracks)
    with closing(Aligner(recording)) as aligner:
        for key, tracks in groups.items():
            _read(tables[key[0]], times[key], tracks, recording, aligner if stamped else None, progress)
            recording.notes.update(tables[key[0]].notes)
        aligner.finish()
    for name, size, conflicts in zip(
        recording.model.signals, recording.sizes, recording.conflicts, strict=True
    ):
        if conflicts > MOST_CONFLICTS * size:
            raise InputError(
                f"{recording.source}: {conflicts:,} of the {size:,} samples of {name} share their time "
                "with a different one. The times have too few digits, or the rows mix several sources. Save "
                f"it again, name another column with --time, or space the rows evenly with --time {NO_TIME}."
            )


_Key = tuple[int, tuple[int, ...]]


def _plan(
    tables: list[Table], recording: Recording, options: ReadOptions
) -> tuple[dict[_Key, list[_Track]], dict[_Key, TimeColumn | None]]:
    """The signals and the time, for each table and time column that some signal uses."""
    model, source = recording.model, recording.source
    homes = [(number, index) for number, table in enumerate(tables) for index in range(len(table.columns))]
    try:
        picks = pick_columns(
            Headings(source, [one for table in tables for one in table.columns]), model, options
        )
    except InputError as error:
        raise InputError(
            " ".join([str(error), *(f"\n{note}" for note in tables[0].notes.values())])
        ) from None
    groups: dict[_Key, list[_Track]] = defaultdict(list)
    times: dict[_Key, TimeColumn | None] = {}
    for column, (signal, pick) in enumerate(zip(model.signals.values(), picks, strict=True)):
        number = homes[pick.columns[0]][0]
        own = Pick(tuple(homes[index][1] for index in pick.columns), pick.angle)
        used = {homes[index][1] for one in picks for index in one.columns if homes[index][0] == number}
        headings = Headings(source, tables[number].columns)
        heading = headings.columns[own.columns[0]].heading
        stamp: TimeColumn | None = None
        time: TimeColumn | None
        if found := headings.stamp_columns(own.columns[0], signal):
            stamp = TimeColumn(found, signal.stamp.scale if isinstance(signal.stamp, StampField) else 1.0)
        if stamp and not heading.startswith("/") and options.time is None:
            time, stamp = stamp, None  # a plain table, in which the model names the time column
        else:
            time = find_time(headings, options, used, own.columns[0], model.sample_rate)
        if headings.columns[own.columns[0]].head.size == 1 and len(tables) > 1:
            raise InputError(f"{source}: {quote(heading)} is a single number, not a series of samples.")
        key = (number, time.columns if time else ())
        times.setdefault(key, time)
        if time and time.remark:
            recording.notes["time"] = time.remark
        groups[key].append(_Track(column, signal, own, stamp))
    if None in times.values():
        if len(times) > 1:
            raise InputError(
                f"{source}: the signals differ in length, and not all have a time of the same length as "
                "themselves. Save a time vector for each, with a name such as `time`, in a struct with it."
            )
        if options.time != NO_TIME:
            recording.notes["time"] = (
                f"No column holds the time, so the rows are taken to be 1/{model.sample_rate:g} s apart, "
                "as sample_rate says. Name a time column with --time."
            )
    return groups, times


def _read(
    table: Table,
    time: TimeColumn | None,
    tracks: list[_Track],
    recording: Recording,
    aligner: Aligner | None,
    progress: Progress,
) -> None:
    parts = [time, *(part for track in tracks for part in (track.pick, track.stamp))]
    chosen = sorted({index for part in parts if part for index in part.columns})
    runs, rows = Runs(recording.source), 0
    for block in table.blocks(chosen, progress):
        cells = dict(zip(chosen, block, strict=True))
        t = time.seconds(cells) if time else (rows + np.arange(block.shape[1])) / recording.model.sample_rate
        rows += block.shape[1]
        timed = ~np.isnan(t)
        recording.count("missing_times", ~timed & np.isfinite(block).any(axis=0))
        labels = np.zeros(t.size, int)
        if not aligner:
            labels[timed] = runs.label(-t[timed] if time and time.newest_first else t[timed])
        for track in tracks:
            values = track.values(cells)
            recording.count("missing_values", np.isinf(values))
            if not aligner:
                recording.add(track.column, labels, t, values)
            elif (present := timed & np.isfinite(values)).any():
                stamp = track.stamp.seconds(cells) if track.stamp else np.full(t.size, np.nan)
                aligner.add(track.column, t[present], stamp[present], values[present])
    if time and recording.counts["missing_times"] > rows / 2:
        raise InputError(
            f"{recording.source}: the time column {quote(table.columns[time.columns[0]].heading)} is empty "
            f"in most rows. Name another with --time, or space the rows evenly with --time {NO_TIME}."
        )

"""From a path and a model to a checked Recording."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..model.errors import InputError, NoTimeError
from ..model.model import Model
from ..signals.source import is_optional
from .formats import TABLES, identify
from .options import NO_TIME, Progress, ReadOptions
from .recording import Recording
from .tables.columns import table_of
from .tables.opening import open_tables
from .tables.samples import read_tables

Source = Path | Mapping[str, Any]
"""A file or a folder; or columns in memory, as a mapping or a data frame."""
COLUMNS = "columns"
"""How results and messages name the latter."""
RATE_MISMATCH = 4
"""The factor by which the outputs' rate may differ from `sample_rate` without a remark."""
MAX_MIXED_SHARE = 0.25
"""Of an output's samples. The learner leaves a shorter mixture of two sources out, as a disturbance."""

_COUNTED = {
    "missing_values": "values are NaN, infinite or marked as missing",
    "missing_times": "rows have no time",
    "stray_stamps": "samples have a time that is far from those of their neighbours",
    "repeated_times": "samples share their time with a later one",
    "damaged_messages": "messages cannot be decoded",
    **dict.fromkeys(
        ("wrong_type", "wrong_length", "empty_field", "missing_field", "missing_name"),
        "values are not where `field` says",
    ),
}


@contextmanager
def read_recording(
    source: Source, model: Model, options: ReadOptions | None = None, progress: Progress = lambda share: None
) -> Iterator[Recording]:
    options = options or ReadOptions()
    path, kind = identify(source) if isinstance(source, Path) else (None, "")
    with Recording(model, str(path or COLUMNS)) as recording:
        if path is None:
            read_tables([table_of(source, COLUMNS)], recording, options, progress)
        elif kind in TABLES:
            columns = [signal.column or name for name, signal in model.signals.items()]
            topics = [signal.topic or "" for signal in model.signals.values()]
            with open_tables(path, kind, options, columns, topics if all(topics) else None) as tables:
                read_tables(tables, recording, options, progress)
        else:
            from .bags.bag import Bag
            from .bags.samples import read_bag

            with Bag(path) as bag:
                read_bag(bag, recording, options, progress)
        _check(recording)
        _check_one_source(recording)
        yield recording


def options_for_each(sources: Sequence[Source], model: Model, options: ReadOptions) -> list[ReadOptions]:
    """Where only some recordings have no time, `NO_TIME` is meant for those. The others keep their own."""
    as_given = [options] * len(sources)
    if options.time != NO_TIME or len(sources) < 2:
        return as_given
    own_time = replace(options, time=None)
    chosen = []
    some_have_none = False
    for source in sources:
        try:
            with read_recording(source, model, own_time):
                chosen.append(own_time)
        except InputError as error:
            chosen.append(options)
            some_have_none |= isinstance(error, NoTimeError)
    return chosen if some_have_none else as_given


def _check(recording: Recording) -> None:
    model, notes = recording.model, recording.notes
    for (name, signal), size in zip(model.signals.items(), recording.sizes, strict=True):
        if not (size or is_optional(signal)):
            remedy = model.remedy_for_no_values
            raise InputError(f"{recording.source}: {name} has no finite value anywhere. {remedy}")
    spans = recording.spans()
    for column, name in enumerate(model.inputs):
        own = recording.spans(range(column, column + 1))
        if not any(run in spans and first <= spans[run][1] for run, (first, _) in own.items()):
            raise InputError(
                f"{recording.source}: {name} begins after the last output. Check its times and its `delay`."
            )
    for cause, count in recording.counts.items():
        if cause in _COUNTED:
            notes[cause] = f"Left out: {count:,} {_COUNTED[cause]}."
    if len(spans) > 1:
        recording.counts["time_jumps"] = len(spans) - 1
        notes["time_jumps"] = (
            f"Time jumps back {len(spans) - 1} time(s). Each stretch is read as a run of its own."
        )
    steps = np.array([recording.step(column) for column in range(len(model.signals))])
    step = np.fmin.reduce(steps[len(model.inputs) :])
    paces = np.append(steps[: len(model.inputs)] if model.dead_reckons else [], step) * model.sample_rate
    if np.fmin.reduce(np.maximum(paces, 1 / paces)) > RATE_MISMATCH:
        notes["rate"] = (
            f"The outputs come at {1 / step:.4g} Hz, but sample_rate is {model.sample_rate:g} Hz. "
            "Check the unit of time, and set sample_rate near the rate of the data."
        )


def _check_one_source(recording: Recording) -> None:
    for column, name in enumerate(recording.model.outputs, len(recording.model.inputs)):
        share = recording.mixed[column] / max(recording.sizes[column], 1)
        if share > MAX_MIXED_SHARE:
            raise InputError(
                f"{recording.source}: {share:.0%} of the samples of {name} alternate between two sources, as "
                "those of two publishers on one topic do. Record it again with one of them. If a single "
                "sensor gives that, set sample_rate to its rate."
            )

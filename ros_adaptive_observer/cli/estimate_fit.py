"""Runs the estimator over each recording, and then fits them together, with each sample counted once."""

import argparse
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ..certificate.gains import Design
from ..estimation.engine import Engine
from ..estimation.engines import new_engine
from ..estimation.results import Trace
from ..estimation.work import side_by_side
from ..logs.recording import Chunk, Recording
from ..model.errors import InputError
from ..problems import Problem
from ..report import History
from ..storage.archive import FileArchive
from .estimate_overlap import Overlap
from .estimate_ranges import Visited
from .estimate_robot import contacts_of
from .estimate_summary import Run
from .terminal import progress
from .writers import RowWriter

Sink = History | RowWriter | Visited
_OVERLAP = "About {:.0%} of its samples are in an earlier recording too, and count only once."


class Fitted(NamedTuple):
    estimator: Engine
    """It holds the fit to all the recordings."""
    runs: list[Run]
    overlap: Overlap


def fit_recordings(
    design: Design,
    recordings: list[Recording],
    arguments: argparse.Namespace,
    sinks: list[Sink],
    stack: ExitStack,
) -> Fitted:
    """The `sinks` get each recording's estimates. The estimator's temporary files last as long as `stack`."""
    start, end = arguments.start, arguments.end

    def new_estimator() -> Engine:
        return new_engine(design, archive=stack.enter_context(FileArchive()))

    estimators = [new_estimator() for _ in recordings]
    spans = [
        _track(estimator, recording, start, end, sinks)
        for estimator, recording in zip(estimators, recordings, strict=True)
    ]
    runs, distinct, overlap = [], [], Overlap(design.model)
    with progress("refining"):
        side_by_side([one.polish for one in estimators])
        for name, one, recording, span in zip(
            _names(arguments.logs), estimators, recordings, spans, strict=True
        ):
            problems, repeated = one.problems(), overlap.add(recording.chunks(start, end))
            if any(repeated):
                problems.append(Problem("overlap", _OVERLAP.format(sum(repeated) / len(repeated))))
            if not any(repeated):
                distinct.append(one)
            elif not all(repeated):
                rest = overlap.without(repeated, recording.chunks(start, end))
                distinct.append(_learn(new_estimator(), rest))
            runs.append(
                Run(name, recording, span, one.samples, one.counts, one.learned, problems, contacts_of(one))
            )
        estimator, *others = distinct
        if others:
            estimator.polish(others)
    return Fitted(estimator, runs, overlap)


def _learn(estimator: Engine, chunks: Iterable[Chunk]) -> Engine:
    for _ in _traces(estimator, chunks):
        pass
    estimator.polish()
    return estimator


def _traces(estimator: Engine, chunks: Iterable[Chunk]) -> Iterator[Trace]:
    for t, values in chunks:
        yield from estimator.process(t, values)
    yield from estimator.finish()


def _track(
    estimator: Engine, recording: Recording, start: float, end: float, sinks: list[Sink]
) -> tuple[float, float, float]:
    """Runs the estimator. Returns the times of the first and the last estimate, and the seconds covered."""
    for sink in sinks:
        sink.begin(recording.origin)
    first = last = None
    covered = 0.0
    with progress("estimating") as show:
        for trace in _traces(estimator, recording.chunks(start, end)):
            for sink in sinks:
                sink.add(trace)
            if first is None or last is None:
                first = last = float(trace.t[0])
            covered += trace.t[-1] - min(last, trace.t[0])
            last = float(trace.t[-1])
            show(covered / (min(end, recording.duration) - start or 1))
    if first is None or last is None:
        raise InputError(
            f"{recording.source}: no output falls at a time when all inputs are known. "
            "Check --start and --end, or give the inputs an `initial`."
        )
    return first, last, covered


def _names(paths: list[Path]) -> list[str]:
    """The files' own names. Where two are alike all are numbered, since results must not show folders."""
    names = [Path(os.path.abspath(path)).name for path in paths]
    if len(set(names)) == len(names):
        return names
    return [f"{name} ({number})" for number, name in enumerate(names, 1)]

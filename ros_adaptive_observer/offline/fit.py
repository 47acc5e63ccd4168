"""Runs the estimator over each recording, and then fits them together, with each sample counted once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple, Protocol

from ..certificate.gains import Design
from ..estimation.engine import Engine
from ..estimation.engines import new_engine
from ..estimation.results import Trace
from ..estimation.screening.faults import Fault
from ..estimation.screening.recording import faults_in
from ..estimation.screening.wording import signal_problems
from ..estimation.work import side_by_side
from ..logs.options import Progress
from ..logs.recording import Chunk, Recording
from ..model.errors import InputError
from ..problems import Problem
from ..storage.archive import FileArchive
from .display import Display
from .overlap import Overlap
from .robot import contacts_of
from .run import Extent, Run

_OVERLAP = "About {:.0%} of its samples are in an earlier recording too, and count only once."


class Sink(Protocol):
    """Takes the estimate at each sample."""

    def begin(self, origin: float) -> None:
        """Is called before each recording, with what to add to its times."""

    def add(self, trace: Trace) -> None: ...


class Span(NamedTuple):
    """The part of each recording to use, in seconds from its first output."""

    start: float
    end: float


class Fitted(NamedTuple):
    engine: Engine
    """It holds the fit to all the recordings."""
    runs: list[Run]
    overlap: Overlap


def fit_recordings(
    design: Design,
    recordings: Mapping[str, Recording],
    span: Span,
    sinks: Sequence[Sink],
    display: Display,
    stack: ExitStack,
) -> Fitted:
    """`recordings` are by name. The engines' temporary files last as long as `stack`."""
    faults: dict[str, list[Fault]] = {name: [] for name in recordings}
    if design.model.has_equations:
        with display.progress("inspecting"):
            for name, recording in recordings.items():
                faults[name] = faults_in(design.model, recording.chunks(*span))

    def engine_with_archive(name: str) -> Engine:
        return new_engine(design, archive=stack.enter_context(FileArchive()), faults=faults[name])

    engines = {name: engine_with_archive(name) for name in recordings}
    extents = {}
    for name, recording in recordings.items():
        with display.progress("estimating") as show:
            extents[name] = _track(engines[name], recording, span, sinks, show)
    runs = []
    distinct = []
    overlap = Overlap(design.model)
    with display.progress("refining"):
        side_by_side(
            [partial(engine.polish, is_one_of_several=len(engines) > 1) for engine in engines.values()]
        )
        for name, recording in recordings.items():
            engine = engines[name]
            problems = engine.problems()
            repeated = overlap.add(partial(recording.chunks, *span))
            if not any(repeated):
                distinct.append(engine)
            else:
                problems.append(Problem("overlap", _OVERLAP.format(sum(repeated) / len(repeated))))
                if not all(repeated):
                    rest = overlap.without(repeated, recording.chunks(*span))
                    distinct.append(_learn(engine_with_archive(name), rest))
            contacts = contacts_of(engine)
            runs.append(
                Run(
                    name,
                    recording,
                    extents[name],
                    engine.samples,
                    engine.counts,
                    engine.learned,
                    problems,
                    contacts,
                )
            )
        first, *others = distinct
        if len(engines) > 1:
            first.polish(others)
    return Fitted(first, runs, overlap)


def _learn(estimator: Engine, chunks: Iterable[Chunk]) -> Engine:
    for _ in _traces(estimator, chunks):
        pass
    estimator.polish(is_one_of_several=True)
    return estimator


def _traces(estimator: Engine, chunks: Iterable[Chunk]) -> Iterator[Trace]:
    for t, values in chunks:
        yield from estimator.process(t, values)
    yield from estimator.finish()


def _track(engine: Engine, recording: Recording, span: Span, sinks: Sequence[Sink], show: Progress) -> Extent:
    """Runs the engine over the recording, as the node would have."""
    for sink in sinks:
        sink.begin(recording.origin)
    first = last = None
    covered = 0.0
    for trace in _traces(engine, recording.chunks(*span)):
        for sink in sinks:
            sink.add(trace)
        if first is None or last is None:
            first = last = float(trace.t[0])
        covered += trace.t[-1] - min(last, trace.t[0])
        last = float(trace.t[-1])
        show(covered / (min(span.end, recording.duration) - span.start or 1))
    if first is None or last is None:
        if problems := signal_problems(engine.model, engine.screen.faults, engine.screen.left_out):
            raise InputError(f"{recording.source}: no valid samples are left. {problems[0].sentence}")
        raise InputError(
            f"{recording.source}: no output falls at a time when all inputs are known. "
            "Check --start and --end, or give the inputs an `initial`."
        )
    return Extent(first, last, covered)

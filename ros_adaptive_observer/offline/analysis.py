"""One run of `estimate`: reads the recordings, fits the model to them, and gives each result on request."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..certificate.gains import Design
from ..design import design_or_warn
from ..design.narrowing import Narrowed
from ..estimation.remedies import with_effects
from ..estimation.screening.screen import Screen
from ..estimation.validation import own_run, validate
from ..logs.options import Progress, ReadOptions
from ..logs.reader import COLUMNS, Source, options_for_each, read_recording
from ..logs.recording import Chunk, Recording
from ..model.errors import InputError
from ..model.loader import edit_model
from ..model.model import Model
from ..model.robot.spec import RobotModel
from ..report import History, render_report
from ..storage.state_file import state_bytes
from .display import Display
from .driver import Driver, Loaded, inspect_driver, with_the_drivers_problems
from .fit import Fitted, Sink, Span, fit_recordings
from .models import LoadedModel, corrected, learned_model, shown
from .ranges import Visited, learned_ranges
from .robot import distrusted, doubt_the_scales, finish_links, robot_changes
from .summary import gathered_problems, summarise


@dataclass(frozen=True)
class Request:
    recordings: Sequence[Source]
    validation: Source | None = None
    start: float = 0.0
    end: float = math.inf
    """This and `start` are in seconds from each recording's first output."""
    options: ReadOptions = field(default_factory=ReadOptions)
    payloads: Sequence[tuple[Source, float]] = ()
    """A robot's recordings with a known weight, each with its kilograms. They give only the drive gains."""
    wants_report: bool = False
    wants_model: bool = False
    """Both need the estimates to be gathered during the run."""


class Analysis:
    """Construct it, which reads and checks everything, and call `run`. The other methods then give results.

    Its temporary files last as long as `stack`.
    """

    def __init__(self, loaded: LoadedModel, request: Request, display: Display, stack: ExitStack) -> None:
        self._loaded = loaded
        self._request = request = _without_the_weighed(request, loaded.model)
        self._display = display
        self._stack = stack
        self.model = self._declared_model = loaded.model
        sources = [*request.recordings, *(source for source, _ in request.payloads)]
        _check_distinct(sources)
        sources += [] if request.validation is None else [request.validation]
        self._options = options_for_each(sources, self.model, request.options)
        self._recordings = self._read_all(self.model)
        self._driver = self._inspect_the_driver()
        if self._driver.changes:
            self.model = edit_model(self.model, self._driver.changes)
            self._loaded = loaded = replace(loaded, model=self.model, design=None)
            self._recordings = self._read_all(self.model)
        self._second = None
        if request.validation is not None:
            self._second = self._read(request.validation, self.model, self._options[-1])
        self.design = loaded.design or design_or_warn(self.model, display.warn, display.remark)
        self.has_several_recordings = len(request.recordings) > 1
        self._history = History(self.model)
        self._narrowed: Narrowed | None = None
        self.ranges_remark = ""
        """What came of the search for ranges that have a certificate, if there was one."""

    def run(self, sinks: Sequence[Sink] = ()) -> None:
        """The `sinks` get the estimate at each sample."""
        request = self._request
        sinks = [self._history, *sinks] if request.wants_report else list(sinks)
        visited = Visited() if request.wants_model and self._loaded.sought_in_vain(self.design) else None
        if visited:
            sinks.append(visited)
        self.engine, self._runs, self._overlap = self._fit(self.design, self._recordings, sinks)
        link_problems, self.objections = finish_links(self.engine, self._chunks())
        # Efforts whose encoding is misread seem to have other faults too, whose remedies would be no cure.
        driver = Driver() if self.engine.screen.is_spoiled else self._driver
        self.objections = driver.objections or self.objections
        self.blames_the_driver = bool(driver.objections)
        if driver.scale_std is not None:
            doubt_the_scales(self.engine, driver.scale_std)
        if driver.is_misread:
            self._runs = distrusted(self.engine, self._runs)
        if len(self._runs) == 1:
            self._runs = [replace(self._runs[0], learned=self.engine.learned)]
        self.problems = gathered_problems(self.engine, self._runs) | link_problems
        self.problems = with_the_drivers_problems(self.problems, driver)
        self._validation = None
        if second := self._second:
            self.problems |= {
                f"validation:{key}": f"For validation: {note}" for key, note in second.notes.items()
            }
            with self._display.progress("validating") as show:
                chunks = _watched(second.chunks(), second.duration, show)
                self._validation = validate(self.engine, chunks, second.duration)
        self.summary: dict[str, Any] = summarise(self.engine, self._runs, self.problems, self._validation)
        if driver.effects:
            self.summary["effects"] = driver.effects
        if driver.gains:
            self.summary["drive_gains"] = driver.gains
        if visited:
            self._look_for_ranges(visited)

    def report(self) -> Callable[[], str]:
        """Returns a function that renders the page. It needs no temporary file."""
        own_runs = {}
        with self._display.progress("running the model"):
            for run in self._runs:
                chunks = partial(run.recording.chunks, self._request.start, self._request.end)
                own_runs[run.name] = own_run(self.engine, chunks, run.extent.seconds)
        return partial(
            render_report,
            self.design,
            self._history,
            self.engine.learned,
            problems=self.problems,
            runs=own_runs,
            recordings={run.name: run.learned for run in self._runs},
            validation=self._validation,
            links=self.summary.get("links"),
            source=", ".join(shown(run.name) for run in self._runs),
        )

    def written_model(self, path: Path) -> Model:
        """The model with what was learned, as a file at `path` must give it."""
        changes = robot_changes(self.engine, path)
        fingerprints = self._overlap.learned_from()
        if fingerprints:
            changes["learning.learned_from"] = fingerprints
        names = [run.name for run in self._runs]
        return learned_model(self._loaded, self.engine.learned, names, changes, self._narrowed)

    def saved_state(self, written_model: Model | None) -> bytes:
        """A state file for the model, or for the one that was written from this run."""
        engine = self.engine
        changed = (
            corrected(self.model, engine.learned, self._narrowed) if written_model else self._declared_model
        )
        if changed is not self.model:
            # A state holds rows as its model reads them, so one with other effects or ranges needs its own.
            design = design_or_warn(changed, lambda message: None, self._display.remark)
            engine = self._fit(design, self._read_all(changed), []).engine
        options = self._request.options
        resolve = options.resolve if options.namespace else None
        return state_bytes(written_model or self._declared_model, engine.snapshot(), resolve)

    def _inspect_the_driver(self) -> Driver:
        request = self._request
        if not isinstance(self.model, RobotModel):
            return Driver()
        options = self._options[len(request.recordings) :]
        weighed = [
            Loaded(self._read(source, self.model, own), kilograms)
            for (source, kilograms), own in zip(request.payloads, options, strict=False)
        ]
        with self._display.progress("inspecting"):
            return inspect_driver(self.model, self._recordings, Span(request.start, request.end), weighed)

    def _read(self, source: Source, model: Model, options: ReadOptions) -> Recording:
        with self._display.progress("reading") as show:
            return self._stack.enter_context(read_recording(source, model, options, show))

    def _read_all(self, model: Model) -> list[Recording]:
        recordings = []
        for source, options in zip(self._request.recordings, self._options, strict=False):
            recording = self._read(source, model, options)
            if self._request.start > recording.duration:
                raise InputError(
                    f"{recording.source}: lasts {recording.duration:.6g} s, so --start leaves nothing. "
                    "--start and --end count seconds from the first output."
                )
            recordings.append(recording)
        return recordings

    def _fit(self, design: Design, recordings: list[Recording], sinks: Sequence[Sink]) -> Fitted:
        named = dict(zip(_names(self._request.recordings), recordings, strict=True))
        span = Span(self._request.start, self._request.end)
        return fit_recordings(design, named, span, sinks, self._display, self._stack)

    def _chunks(self) -> Iterator[Chunk]:
        """Yields the valid samples of all the recordings."""
        for recording in self._recordings:
            screen = Screen(self.model, self.engine.screen.found)
            yield from screen.chunks(recording.chunks(self._request.start, self._request.end))

    def _look_for_ranges(self, visited: Visited) -> None:
        learned = self.engine.learned
        seconds = max(self.summary["duration"], 1 / self.model.sample_rate)
        with self._display.progress("looking for a certificate"):
            self._narrowed, self.ranges_remark = learned_ranges(
                with_effects(self.model, learned.effects),
                learned,
                visited,
                self._chunks(),
                seconds,
                self._display.remark,
            )


def _without_the_weighed(request: Request, model: Model) -> Request:
    """A recording with a known weight may be listed among the others too, but is not fitted with them."""
    if request.payloads and not isinstance(model, RobotModel):
        raise InputError(f"--payload: {model.source} is no robot. Give a model with `robot.urdf`.")
    weighed = {os.path.realpath(source) for source, _ in request.payloads if isinstance(source, Path)}
    others = [
        one for one in request.recordings if not (isinstance(one, Path) and os.path.realpath(one) in weighed)
    ]
    if not others:
        raise InputError("--payload: needs a recording without the weight too. Give that as LOG.")
    for _, kilograms in request.payloads:
        if not 0 < kilograms < math.inf:
            raise InputError(
                f"--payload: the weight must be a number of kilograms above 0; found {kilograms:g}."
            )
    return replace(request, recordings=others)


def _check_distinct(sources: Sequence[Source]) -> None:
    places = set()
    for path in (source for source in sources if isinstance(source, Path)):
        if os.path.realpath(path) in places:
            raise InputError(f"{path}: given twice, so its data would count twice. Give it once.")
        places.add(os.path.realpath(path))


def _names(sources: Sequence[Source]) -> list[str]:
    """The files' own names. Where two are alike all are numbered, since results must not show folders."""
    names = [Path(os.path.abspath(one)).name if isinstance(one, Path) else COLUMNS for one in sources]
    if len(set(names)) == len(names):
        return names
    return [f"{name} ({number})" for number, name in enumerate(names, 1)]


def _watched(chunks: Iterable[Chunk], duration: float, show: Progress) -> Iterator[Chunk]:
    done = 0.0
    for t, values in chunks:
        yield t, values
        done += t[-1] - t[0]
        show(done / (duration or 1))

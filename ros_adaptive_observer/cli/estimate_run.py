"""The work of `estimate`: check everything, run, then write."""

import argparse
import dataclasses
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from ..certificate.gains import Design
from ..estimation.estimator import Estimator
from ..estimation.results import Trace
from ..estimation.validation import validate
from ..logs.reader import read_recording
from ..logs.recording import Chunk, Recording
from ..model.document import parse_document
from ..model.errors import InputError, quote
from ..model.identity import model_hash
from ..model.loader import edit_model, load_model, locate
from ..model.spec import Model
from ..report import History, render_report
from ..storage.archive import FileArchive
from ..storage.atomic import atomic_write
from ..storage.params_file import is_params_file, load_params
from ..storage.state_file import save_state
from .estimate_summary import describe, summarise
from .log_options import read_options
from .outputs import RowWriter, check_outputs, json_text
from .terminal import printable, progress, warn


def estimate(arguments: argparse.Namespace) -> None:
    options = {
        "-o": arguments.output,
        "--summary": arguments.summary,
        "--report": arguments.report,
        "--save-state": arguments.save_state,
    }
    outputs = {option: path for option, path in options.items() if path}
    model, design = _load(arguments.file, arguments.set)
    check_outputs(outputs, filter(None, [locate(arguments.file), arguments.log, arguments.validate]))
    screen = _screen(outputs.values())
    with ExitStack() as stack:

        def read(path: Path) -> Recording:
            with progress("reading") as show:
                return stack.enter_context(read_recording(path, model, read_options(arguments), show))

        recording = read(arguments.log)
        if arguments.start > recording.duration:
            raise InputError(
                f"{arguments.log}: lasts {recording.duration:.6g} s, so --start leaves nothing. "
                "--start and --end count seconds from the first output."
            )
        second = read(arguments.validate) if arguments.validate else None
        if design is None:
            from ..design import design_or_warn

            design = design_or_warn(model, warn)
        estimator, history = Estimator(design, stack.enter_context(FileArchive())), History(model)
        sinks: list[Callable[[Trace], None]] = [history.add] if arguments.report else []
        if arguments.output:
            sinks.append(
                RowWriter(stack.enter_context(atomic_write(arguments.output)), model, recording.origin).add
            )
        span = _track(estimator, recording, arguments.start, arguments.end, sinks)
        with progress("refining"):
            estimator.polish()
        problems, validation = {**recording.notes, **estimator.problems()}, None
        if second:
            problems |= {f"validation:{key}": f"For validation: {note}" for key, note in second.notes.items()}
            with progress("validating") as show:
                validation = validate(estimator, _watched(second.chunks(), second.duration, show))
        summary = summarise(estimator, recording, span, problems, validation)
        # Each file takes its place when the stack unwinds, so a failure here leaves none of them.
        if arguments.summary:
            _write(stack.enter_context(atomic_write(arguments.summary)), json_text(summary))
        if arguments.report:
            source = Path(os.path.abspath(arguments.log)).name
            page = render_report(
                design,
                history,
                estimator.belief,
                problems=problems,
                validation=validation,
                source=printable(source),
            )
            _write(stack.enter_context(atomic_write(arguments.report)), page)
        if arguments.save_state:
            save_state(arguments.save_state, estimator)
    for problem in problems.values():
        warn(problem)
    lines = describe(summary, estimator.belief) + [f"Wrote {path}" for path in outputs.values()]
    print(printable("\n".join(lines)), file=screen)


def _load(file: str, settings: list[str]) -> tuple[Model, Design | None]:
    design = load_params(file) if is_params_file(file) else None
    original = design.model if design else load_model(file)
    model = edit_model(original, dict(map(_setting, settings)))
    if design and model_hash(model) != model_hash(original):
        raise InputError(
            f"{file}: --set can change only the wiring and units of a params file. Give the model."
        )
    return model, dataclasses.replace(design, model=model) if design else None


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals or not key:
        raise InputError(f"--set {quote(text)}: expected KEY=VALUE, such as outputs.y.column=qm.")
    try:
        return key, parse_document(value) if value.startswith(("[", "{")) else value or None
    except InputError as error:
        raise InputError(f"--set {quote(key)}: {error}") from None


def _track(
    estimator: Estimator, recording: Recording, start: float, end: float, sinks: list[Callable[[Trace], None]]
) -> tuple[float, float, float]:
    """Runs the estimator. Returns the times of the first and the last estimate, and the seconds covered."""

    def traces(chunks: Iterable[Chunk]) -> Iterator[Trace]:
        for t, values in chunks:
            yield from estimator.process(t, values)
        yield from estimator.finish()

    first = last = None
    covered = 0.0
    with progress("estimating") as show:
        for trace in traces(recording.chunks(start, end)):
            for sink in sinks:
                sink(trace)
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


def _watched(chunks: Iterable[Chunk], duration: float, show: Callable[[float], None]) -> Iterator[Chunk]:
    done = 0.0
    for t, values in chunks:
        yield t, values
        done += t[-1] - t[0]
        show(done / (duration or 1))


def _write(file: IO[str], text: str) -> None:
    file.write(text)
    file.flush()


def _screen(outputs: Iterable[Path]) -> IO[str]:
    """Standard output, unless one of the files is being written there."""
    for path in outputs:
        with suppress(OSError, ValueError):
            if os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno())):
                return sys.stderr
    return sys.stdout

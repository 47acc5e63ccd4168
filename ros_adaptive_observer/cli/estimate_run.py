"""The work of `estimate`: check everything, run, then write."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

from ..design import design_or_warn
from ..estimation.engine import Engine
from ..estimation.robot.engine import RobotEngine
from ..estimation.robot.plausibility import link_problems
from ..estimation.validation import own_run, validate
from ..logs.options import ReadOptions
from ..logs.reader import options_for_each, read_recording
from ..logs.recording import Chunk, Recording
from ..model.errors import InputError
from ..model.model import Model
from ..model.robot.spec import RobotModel
from ..report import History, render_report
from ..storage.state_file import state_bytes
from ..storage.state_lock import StateLock
from . import output_kinds
from .estimate_fit import Sink, fit_recordings
from .estimate_model import corrected, learned_model, load, with_effects
from .estimate_ranges import Visited, learned_ranges
from .estimate_robot import (
    check_urdf_can_be_written,
    learned_urdf,
    make_physical,
    objections,
    robot_changes,
)
from .estimate_summary import describe, gathered_problems, summarise
from .log_options import read_options
from .outputs import Output, check_outputs, model_files, recording_files
from .terminal import printable, progress, remark, warn
from .writers import RowWriter, json_text

_FORCE = "If the URDF's inertias are only placeholders, or you trust this fit all the same, add --force."


def estimate(arguments: argparse.Namespace) -> None:
    original, model, design = load(arguments.file, arguments.set, arguments.namespace)
    outputs = _checked_outputs(arguments, model)
    _check_distinct(arguments.logs)
    screen = _screen(output.path for output in outputs.values())
    logs = [*arguments.logs, arguments.validate] if arguments.validate else arguments.logs
    options = options_for_each(logs, model, read_options(arguments))
    with ExitStack() as stack:

        def read(path: Path) -> Recording:
            with progress("reading") as show:
                return stack.enter_context(read_recording(path, model, options[path], show))

        recordings = [read(path) for path in arguments.logs]
        for path, recording in zip(arguments.logs, recordings, strict=True):
            if arguments.start > recording.duration:
                raise InputError(
                    f"{path}: lasts {recording.duration:.6g} s, so --start leaves nothing. "
                    "--start and --end count seconds from the first output."
                )
        second = read(arguments.validate) if arguments.validate else None
        seeks_certificate = design is None and model.observer.certify and not isinstance(model, RobotModel)
        design = design or design_or_warn(model, warn, remark)
        history = History(model)
        sinks: list[Sink] = [history] if arguments.report else []
        visited = Visited() if arguments.write_model and seeks_certificate and not design.certified else None
        if visited:
            sinks.append(visited)
        if arguments.output:
            file = stack.enter_context(outputs["-o"].opened())
            sinks.append(RowWriter(file, model, len(recordings) > 1))
        estimator, runs, overlap = fit_recordings(design, recordings, arguments, sinks, stack)
        of_the_links: dict[str, str] = {}
        reasons: list[str] = []
        if isinstance(estimator, RobotEngine):
            fit = estimator.learner.state.fit
            make_physical(estimator)
            of_the_links = link_problems(estimator.learner, fit, _chunks(recordings, arguments))
            reasons = [] if arguments.force else objections(estimator, of_the_links)
            runs = runs if len(runs) > 1 else [replace(runs[0], learned=estimator.learned)]
        withheld = _withhold(outputs) if reasons else []
        problems, validation = gathered_problems(estimator, runs) | of_the_links, None
        if second:
            problems |= {f"validation:{key}": f"For validation: {note}" for key, note in second.notes.items()}
            with progress("validating") as show:
                validation = validate(
                    estimator, _watched(second.chunks(), second.duration, show), second.duration
                )
        summary = summarise(estimator, runs, problems, validation)
        narrowed, lines = None, describe(summary, estimator.learned)
        if visited:
            chunks = _chunks(recordings, arguments)
            learned, seconds = estimator.learned, max(summary["duration"], 1 / model.sample_rate)
            with progress("looking for a certificate"):
                narrowed, note = learned_ranges(
                    with_effects(model, learned), learned, visited, chunks, seconds
                )
            lines.append(note)
        # Each file takes its place when the stack unwinds, so a failure here leaves none of them.
        if arguments.summary:
            stack.enter_context(outputs["--summary"].written(json_text(summary)))
        if arguments.report:
            with progress("running the model"):
                own_runs = {
                    run.name: own_run(
                        estimator, partial(run.recording.chunks, arguments.start, arguments.end), run.span[2]
                    )
                    for run in runs
                }
            page = render_report(
                design,
                history,
                estimator.learned,
                problems=problems,
                runs=own_runs,
                recordings={run.name: run.learned for run in runs},
                validation=validation,
                links=summary.get("links"),
                source=printable(", ".join(run.name for run in runs)),
            )
            stack.enter_context(outputs["--report"].written(page))
        if "--write-urdf" in outputs and isinstance(estimator, RobotEngine):
            stack.enter_context(outputs["--write-urdf"].written(learned_urdf(estimator)))
        written = model
        if "--write-model" in outputs:
            more, names = robot_changes(estimator, arguments.write_model), [run.name for run in runs]
            more["learning.learned_from"] = overlap.learned_from()
            written = learned_model(original, model, estimator.learned, names, more, narrowed)
            stack.enter_context(outputs["--write-model"].written(written.text))
        if "--save-state" in outputs:
            saved = estimator
            if (
                arguments.write_model
                and (changed := corrected(model, estimator.learned, narrowed)) is not model
            ):
                saved = _learned_anew(changed, arguments, options, stack)
            resolve = read_options(arguments).resolve if arguments.namespace else None
            state = state_bytes(written, saved.snapshot(), resolve)
            stack.enter_context(outputs["--save-state"].written(state))
    for problem in problems.values():
        if not (withheld and problem in reasons):  # those are in the error
            warn(problem)
    lines += [f"Wrote {output.path}" for output in outputs.values()]
    print(printable("\n".join(lines)), file=screen, flush=True)
    if withheld:
        paths = " and ".join(str(output.path) for output in withheld)
        raise InputError(printable(f"{paths}: not written. {' '.join(reasons)} {_FORCE}"))


def _withhold(outputs: dict[str, Output]) -> list[Output]:
    """Takes out a robot's URDF and model. A saved state goes with them, as it would hold the same fit."""
    withheld = [outputs.pop(option) for option in ("--write-urdf", "--write-model") if option in outputs]
    if withheld and "--save-state" in outputs:
        withheld.append(outputs.pop("--save-state"))
    return withheld


def _chunks(recordings: list[Recording], arguments: argparse.Namespace) -> Iterator[Chunk]:
    for recording in recordings:
        yield from recording.chunks(arguments.start, arguments.end)


def _checked_outputs(arguments: argparse.Namespace, model: Model) -> dict[str, Output]:
    """Those that were asked for, by their option."""
    every = [
        Output("-o", arguments.output, output_kinds.estimates_of(model)),
        Output("--summary", arguments.summary, output_kinds.SUMMARY),
        Output("--report", arguments.report, output_kinds.REPORT),
        Output("--save-state", arguments.save_state, output_kinds.SAVED_STATE),
        Output("--write-model", arguments.write_model, output_kinds.WRITTEN_MODEL),
        Output("--write-urdf", arguments.write_urdf, output_kinds.WRITTEN_URDF),
    ]
    outputs = {output.option: output for output in every if output.path}
    if arguments.write_urdf:
        check_urdf_can_be_written(model)
    inputs = model_files(arguments.file, model)
    for log in filter(None, [*arguments.logs, arguments.validate]):
        inputs += recording_files(log)
    check_outputs(outputs.values(), inputs)
    if arguments.save_state and not outputs["--save-state"].is_stream:
        lock = StateLock(arguments.save_state)
        lock.claim()  # a running node would overwrite the file
        lock.release()
    return outputs


def _learned_anew(
    model: Model, arguments: argparse.Namespace, options: dict[Path, ReadOptions], stack: ExitStack
) -> Engine:
    """A saved state holds rows as its model reads them, so one with other effects or ranges needs its own."""
    design = design_or_warn(model, lambda _: None, remark)
    recordings = [stack.enter_context(read_recording(path, model, options[path])) for path in arguments.logs]
    return fit_recordings(design, recordings, arguments, [], stack).estimator


def _check_distinct(paths: list[Path]) -> None:
    places = [os.path.realpath(path) for path in paths]
    for k, path in enumerate(paths):
        if places[k] in places[:k]:
            raise InputError(f"{path}: given twice, so its data would count twice. Give it once.")


def _watched(chunks: Iterable[Chunk], duration: float, show: Callable[[float], None]) -> Iterator[Chunk]:
    done = 0.0
    for t, values in chunks:
        yield t, values
        done += t[-1] - t[0]
        show(done / (duration or 1))


def _screen(outputs: Iterable[Path]) -> IO[str]:
    """Standard output, unless one of the files is being written there."""
    for path in outputs:
        with suppress(OSError, ValueError):
            if os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno())):
                return sys.stderr
    return sys.stdout

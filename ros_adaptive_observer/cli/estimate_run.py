"""The `estimate` command: checks the paths, has `offline/` do the work, and writes and prints the results."""

import argparse
import os
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from ..model.document import parse_document
from ..model.errors import InputError, quote
from ..model.model import Model
from ..offline.analysis import Analysis, Request
from ..offline.display import Display
from ..offline.models import load
from ..offline.robot import check_urdf_can_be_written, learned_urdf
from ..offline.ros_params import check_ros_params_can_be_written, learned_ros_params
from ..outputs import kinds
from ..outputs.rule import Output, check_outputs, model_files, recording_files
from ..outputs.writers import RowWriter, json_text
from ..storage.state_lock import StateLock
from .estimate_text import describe, urdf_verdict
from .log_options import read_options
from .terminal import printable, progress, remark, warn

_FORCE = "If the URDF's inertias are only placeholders, or you trust this fit all the same, add --force."
_FORCE_DESPITE_THE_DRIVER = "To write them all the same, add --force."


def estimate(arguments: argparse.Namespace) -> None:
    loaded = load(arguments.file, dict(map(_setting, arguments.set)), arguments.namespace)
    outputs = _checked_outputs(arguments, loaded.model)
    screen = _screen(output.path for output in outputs.values())
    request = Request(
        arguments.logs,
        arguments.validate,
        arguments.start,
        arguments.end,
        read_options(arguments),
        arguments.payload,
        wants_report="--report" in outputs,
        wants_model="--write-model" in outputs,
    )
    # Each file takes its place when the stack unwinds, so a failure within it leaves none of them.
    with ExitStack() as stack:
        analysis = Analysis(loaded, request, Display(progress, warn, remark), stack)
        sinks = []
        if "-o" in outputs:
            file = stack.enter_context(outputs["-o"].opened())
            sinks.append(RowWriter(file, loaded.model, several=analysis.has_several_recordings))
        analysis.run(sinks)
        withheld = _withhold(outputs) if analysis.objections and not arguments.force else []
        refusal = _write_ros_params(analysis, outputs, stack, arguments.force)
        _write(analysis, outputs, stack)
    for problem in analysis.problems.values():
        if not (withheld and problem in analysis.objections):  # those are in the error
            warn(problem)
    lines = describe(analysis.summary, analysis.engine.learned)
    if "--write-urdf" in outputs:
        lines += urdf_verdict(analysis.summary)
    if analysis.ranges_remark:
        lines.append(analysis.ranges_remark)
    lines += [f"Wrote {output.path}" for output in outputs.values()]
    print(printable("\n".join(lines)), file=screen, flush=True)
    if withheld:
        paths = " and ".join(str(output.path) for output in withheld)
        force = _FORCE_DESPITE_THE_DRIVER if analysis.blames_the_driver else _FORCE
        raise InputError(printable(f"{paths}: not written. {' '.join(analysis.objections)} {force}"))
    if refusal:
        raise InputError(printable(refusal))


def _write_ros_params(analysis: Analysis, outputs: dict[str, Output], stack: ExitStack, force: bool) -> str:
    """Returns why that file is not written, in which case it is taken out of `outputs`."""
    if "--write-ros-params" not in outputs:
        return ""
    params = learned_ros_params(analysis.model, analysis.engine.learned)
    if params.objection and not force:
        path = outputs.pop("--write-ros-params").path
        return f"{path}: not written. {params.objection} Record more varied motion, or add --force."
    stack.enter_context(outputs["--write-ros-params"].written(params.text))
    return ""


def _write(analysis: Analysis, outputs: dict[str, Output], stack: ExitStack) -> None:
    if output := outputs.get("--summary"):
        stack.enter_context(output.written(json_text(analysis.summary)))
    if output := outputs.get("--report"):
        render = analysis.report()
        stack.enter_context(output.written(render()))
    if output := outputs.get("--write-urdf"):
        stack.enter_context(output.written(learned_urdf(analysis.engine)))
    written_model = None
    if output := outputs.get("--write-model"):
        written_model = analysis.written_model(output.path)
        stack.enter_context(output.written(written_model.text))
    if output := outputs.get("--save-state"):
        stack.enter_context(output.written(analysis.saved_state(written_model)))


def _withhold(outputs: dict[str, Output]) -> list[Output]:
    """Takes out a robot's URDF and model. A saved state goes with them, as it would hold the same fit."""
    withheld = [outputs.pop(option) for option in ("--write-urdf", "--write-model") if option in outputs]
    if withheld and "--save-state" in outputs:
        withheld.append(outputs.pop("--save-state"))
    return withheld


def _checked_outputs(arguments: argparse.Namespace, model: Model) -> dict[str, Output]:
    """Those that were asked for, by their option."""
    every = [
        Output("-o", arguments.output, kinds.estimates_of(model)),
        Output("--summary", arguments.summary, kinds.SUMMARY),
        Output("--report", arguments.report, kinds.REPORT),
        Output("--save-state", arguments.save_state, kinds.SAVED_STATE),
        Output("--write-model", arguments.write_model, kinds.WRITTEN_MODEL),
        Output("--write-urdf", arguments.write_urdf, kinds.WRITTEN_URDF),
        Output("--write-ros-params", arguments.write_ros_params, kinds.ROS_PARAMS),
    ]
    outputs = {output.option: output for output in every if output.path}
    if arguments.write_urdf:
        check_urdf_can_be_written(model)
    if arguments.write_ros_params:
        check_ros_params_can_be_written(model)
    inputs = model_files(arguments.file, model)
    for log in filter(None, [*arguments.logs, *dict(arguments.payload), arguments.validate]):
        inputs += recording_files(log)
    check_outputs(outputs.values(), inputs)
    if arguments.save_state and not outputs["--save-state"].is_stream:
        lock = StateLock(arguments.save_state)
        lock.claim()  # a running node would overwrite the file
        lock.release()
    return outputs


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not equals or not key:
        raise InputError(f"--set {quote(text)}: expected KEY=VALUE, such as outputs.y.column=qm.")
    try:
        return key, parse_document(value) if value.startswith(("[", "{")) else value or None
    except InputError as error:
        raise InputError(f"--set {quote(key)}: {error}") from None


def _screen(outputs: Iterable[Path]) -> IO[str]:
    """Standard output, unless one of the files is being written there."""
    for path in outputs:
        with suppress(OSError, ValueError):
            if os.path.samestat(path.stat(), os.fstat(sys.stdout.fileno())):
                return sys.stderr
    return sys.stdout

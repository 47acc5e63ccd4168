"""`demo`: a simulated plant beside the estimator, with a live table and a verdict."""

import argparse
import sys
from pathlib import Path

from ..model.errors import InputError
from .arguments import seconds
from .terminal import remark, warn

MAX_SAMPLES = 2_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", nargs="?", default="two_state", help="default: two_state")
    parser.add_argument(
        "--duration", metavar="S", type=seconds, help="plant time; default: simulation.duration"
    )
    parser.add_argument(
        "--report", metavar="R.html", type=Path, help="write a report, with the truth drawn in"
    )
    parser.add_argument(
        "--no-ros", action="store_true", help="run in one process, even where rclpy is installed"
    )


def run(arguments: argparse.Namespace) -> int:
    from contextlib import ExitStack, closing

    from ..design import design_or_warn
    from ..model.loader import edit_model
    from ..outputs.kinds import REPORT
    from ..outputs.rule import Output, check_outputs, model_files
    from ..simulation.simulator import simulate, simulation_of, whole
    from . import demo_runs, demo_table
    from .arguments import model_in
    from .node_command import has_rclpy

    model = model_in(arguments.model)
    duration = arguments.duration or simulation_of(model).duration
    if duration * model.sample_rate > MAX_SAMPLES:
        raise InputError(
            f"--duration: a demo has at most {MAX_SAMPLES:,} samples. Use `simulate` and `estimate`."
        )
    report = Output("--report", arguments.report, REPORT) if arguments.report else None
    if report:
        check_outputs([report], model_files(arguments.model, model))
    # The simulator stands in for the drivers, so the wiring to the real ones does not apply.
    model = edit_model(model, model.changes_to_drop_the_wiring())
    truth = whole(simulate(model, duration + demo_runs.OVERRUN * demo_runs.speed_of(model)))
    with ExitStack() as stack:
        print(f"Designing an observer for {model.name} ...", flush=True)
        design = design_or_warn(model, warn, remark)
        rate = design.certificate.decay_rate if design.certificate else None
        print(f"Certified, with a decay rate of {rate:g}/s." if rate else f"Not certified. {design.reason}")
        if has_rclpy() and not arguments.no_ros:
            estimates = demo_runs.over_dds(design, duration)
        else:
            reason = "As asked" if arguments.no_ros else "rclpy is not installed, so"
            print(f"{reason} the simulator and the estimator run in this one process, without ROS.")
            estimates = demo_runs.in_process(design, truth, duration)
        try:
            last = demo_table.show(model, stack.enter_context(closing(estimates)), truth, duration)
        except demo_runs.NodeError as error:
            print(f"error: {error}", file=sys.stderr)
            raise SystemExit(1) from None
        if report:
            stack.enter_context(report.written(demo_runs.report(design, truth, duration)))
    if arguments.report:
        print(f"Wrote {arguments.report}, from the same samples run through the estimator once more.")
    passed, verdict = demo_table.verdict(model, last, truth)
    print(verdict)
    return 0 if passed else 1

"""`estimate FILE LOG [LOG ...]`: the node's estimator over recordings."""

import argparse
import atexit
import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..model.errors import InputError
from .log_options import LOG_HELP, add_log_options

_NEW_OBJECTS_PER_COLLECTION = 20_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a model file, a bundled model's name, or a params file")
    parser.add_argument(
        "logs", metavar="LOG", type=Path, nargs="+", help=f"{LOG_HELP}; several share one result"
    )
    parser.add_argument("--validate", metavar="LOG2", type=Path, help="test the result on a second recording")
    parser.add_argument("--start", metavar="S", type=_seconds, default=0.0, help="skip LOG's first S seconds")
    parser.add_argument("--end", metavar="S", type=_seconds, default=math.inf, help="stop S seconds into LOG")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change a key of the model for this run, such as outputs.y.column=qm; may be repeated",
    )
    parser.add_argument(
        "--payload",
        metavar="LOG=KG",
        type=_weighed,
        action="append",
        default=[],
        help="a robot's recording with a known weight on its tip, for the drive gains; may be repeated",
    )
    group = parser.add_argument_group("results")
    group.add_argument("-o", "--output", metavar="OUT.csv", type=Path, help="the estimates at each sample")
    group.add_argument("--summary", metavar="S.json", type=Path, help="the final result")
    group.add_argument("--report", metavar="R.html", type=Path, help="a page with the verdict and plots")
    group.add_argument(
        "--save-state", metavar="FILE", type=Path, help="a state_file for a node to start from"
    )
    group.add_argument(
        "--write-model", metavar="OUT.yaml", type=Path, help="the model, with what was learned"
    )
    group.add_argument(
        "--write-urdf",
        metavar="OUT.urdf",
        type=Path,
        help="a robot's URDF, with its learned links and friction",
    )
    group.add_argument(
        "--write-ros-params",
        metavar="OUT.yaml",
        type=Path,
        help="the model's ros_parameters at the learned values, as a ROS params file",
    )
    group.add_argument(
        "--force",
        action="store_true",
        help="write ROS parameters, or a robot's model or URDF, even where the fit is in doubt",
    )
    add_log_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.start >= arguments.end:
        raise InputError("--end must be later than --start.")
    with _with_rare_collections():
        from .estimate_run import estimate

        estimate(arguments)
    return 0


def _weighed(text: str) -> tuple[Path, float]:
    log, _, kilograms = text.rpartition("=")
    try:
        if log:
            return Path(log), float(kilograms)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"expected a recording and its kilograms, as in loaded.csv=2.5; found {text!r}"
    )


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected seconds from the start of the recording, found {text!r}")


@contextmanager
def _with_rare_collections() -> Iterator[None]:
    """Python's collector searches all the imported modules again and again, and once more at the exit."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)

"""`export FILE -o DIR`: the state filter as C, and with `--ros2-control` as a controller."""

import argparse
from contextlib import ExitStack
from pathlib import Path

from .terminal import printable, remark, warn

_UNTUNED = (
    "With no --state, the code has the model's first parameters, and a noise that trusts only the sensors. "
    "Give it a state from `estimate --save-state`, or feed it the node's ~/tuning."
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a model file, a bundled model's name, or a params file")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, required=True, help="the folder for NAME.h and NAME.c"
    )
    parser.add_argument(
        "--state", metavar="S", type=Path, help="a saved state, for the parameters and the noise"
    )
    parser.add_argument(
        "--namespace", metavar="NS", default="", help="whose wiring to take from a params file"
    )
    parser.add_argument(
        "--ros2-control",
        action="store_true",
        help="make DIR an ament package, with a chainable controller for Jazzy and later",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..design import design_or_warn
    from ..estimation.engines import new_engine
    from ..export.files import c_files, check_exportable
    from ..export.package import package_files
    from ..offline.models import load
    from ..outputs.kinds import exported
    from ..outputs.rule import Output, check_outputs, model_files
    from ..storage.state_file import load_state

    loaded = load(arguments.file, {}, arguments.namespace)
    check_exportable(loaded.model)
    engine = new_engine(loaded.design or design_or_warn(loaded.model, warn, remark))
    origin = "Its parameters are the model's first ones, and no noise has been fitted."
    if arguments.state:
        load_state(arguments.state, engine)
        origin = f"Its parameters and its noise are those of the saved state {arguments.state.name}."
    files = c_files(engine, origin)
    if arguments.ros2_control:
        files |= package_files(loaded.model)

    arguments.output.mkdir(parents=True, exist_ok=True)
    outputs = {name: Output("-o", arguments.output / name, exported(Path(name))) for name in files}
    check_outputs(outputs.values(), model_files(arguments.file, loaded.model))
    with ExitStack() as stack:
        for name, text in files.items():
            stack.enter_context(outputs[name].written(text))
    if not arguments.state:
        warn(_UNTUNED)
    print(printable("\n".join(f"Wrote {output.path}" for output in outputs.values())))
    return 0

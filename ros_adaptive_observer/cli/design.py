"""`design`: from a model file to the ROS params file."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .arguments import seconds
from .terminal import remark

if TYPE_CHECKING:
    from ..certificate.gains import Design
    from ..model.model import Model
    from ..outputs.rule import Output
    from ..storage.params_edits import Edits


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or the name of a bundled model")
    parser.add_argument(
        "-o", "--output", metavar="PARAMS", type=Path, help="the params file to write; default: only print"
    )
    parser.add_argument(
        "--uncertified", action="store_true", help="go without a certificate, and say so in the file"
    )
    parser.add_argument(
        "--lmi",
        choices=("auto", "vertex", "multiplier", "step", "printed"),
        default="auto",
        help="the inequality to solve; auto chooses by size, and printed is the paper's own (default: auto)",
    )
    parser.add_argument(
        "--time-limit", metavar="S", type=seconds, help="seconds after which the search ends (default: 60)"
    )


def run(arguments: argparse.Namespace) -> int:
    from ..certificate.summary import describe
    from ..design import design_observer
    from ..design.time_limit import DEFAULT_SECONDS
    from ..model.loader import load_model
    from ..outputs.kinds import PARAMS
    from ..outputs.rule import Output, check_outputs, model_files

    model = load_model(arguments.model)
    output = Output("-o", arguments.output, PARAMS) if arguments.output else None
    if output:
        check_outputs([output], model_files(arguments.model, model))
        _edits(output, model)  # so that a refusal does not wait for the design
    design = design_observer(
        model,
        certify=False if arguments.uncertified else None,
        lmi=arguments.lmi,
        time_limit=arguments.time_limit or DEFAULT_SECONDS,
        progress=remark,
    )
    summary = describe(design)
    if output:
        summary += f"\n\n{_write(design, output)}"
    print(summary)
    return 0


def _edits(output: "Output", model: "Model") -> "Edits | None":
    from ..storage.params_edits import edits_in

    return edits_in(output.target, model) if output.replaces_content else None


def _write(design: "Design", output: "Output") -> str:
    """Returns what to tell the user."""
    from ..storage.params_file import params_text

    text, edits = params_text(design), _edits(output, design.model)
    with output.written(edits.around(text) if edits else text):
        return (
            f"Wrote {output.path}, and kept what was set in it by hand." if edits else f"Wrote {output.path}."
        )

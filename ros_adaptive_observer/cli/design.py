"""`design`: from a model file to the ROS params file."""

import argparse
from pathlib import Path

from ..model.errors import InputError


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


def run(arguments: argparse.Namespace) -> int:
    from ..certificate.summary import describe
    from ..design import design_observer
    from ..model.loader import load_model, locate
    from ..storage.atomic import atomic_write
    from ..storage.params_file import params_text

    model, output = load_model(arguments.model), arguments.output
    if output and output.exists() and output.samefile(locate(arguments.model)):
        raise InputError(f"{output}: this is the model file. Give the params file another name.")
    design = design_observer(model, certify=False if arguments.uncertified else None, lmi=arguments.lmi)
    summary = describe(design)
    if output:
        with atomic_write(output) as file:
            file.write(params_text(design))
        summary += f"\n\nWrote {output}."
    print(summary)
    return 0

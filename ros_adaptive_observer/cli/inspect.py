"""`inspect LOG`: the topics or columns of a recording."""

import argparse
from pathlib import Path

from .log_options import LOG_HELP, add_log_options, read_options
from .terminal import printable, progress


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", type=Path, help=LOG_HELP)
    parser.add_argument("--topic", action="append", default=[], help="list this topic alone; may be repeated")
    add_log_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..logs.listing import list_recording

    with progress("reading") as show:
        lines = list_recording(arguments.log, read_options(arguments), arguments.topic, show)
    print(printable("\n".join(lines)))
    return 0

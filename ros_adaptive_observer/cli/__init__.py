"""The `adaptive-observer` command. Each subcommand is a module with `configure` and `run`.

A module imports what it needs inside `run`, so that `--help` answers at once.
"""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from .. import __version__
from ..model.errors import InputError, NoCertificateError

COMMANDS = {
    "demo": "run a simulated plant beside the estimator, and watch the estimates converge",
    "init": "write a commented model file to start from",
    "inspect": "list the topics or columns of a recording",
    "design": "design and certify an observer, and write the ROS params file",
    "simulate": "run a model's simulation section and write a CSV log",
    "estimate": "run the estimator over a recording",
    "export": "write the state filter as C, for a control loop",
    "estimator": "the estimator node",
    "plant_simulator": "the simulator node",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # These matrices are tiny, and a pool of BLAS threads would spin on cores that a robot needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(
        prog="adaptive-observer",
        description="Estimates a plant's hidden states and physical parameters, live or from a recording.",
        epilog="Exit status: 0 done, 2 bad input, 3 no certificate.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    arguments, left_over = parser.parse_known_args(words)
    # Before Python 3.12, argparse does not fill a list of positional words that comes after an option.
    if hasattr(arguments, "assignments") and not any(word.startswith("-") for word in left_over):
        arguments.assignments = [*arguments.assignments, *left_over]
    elif left_over:
        parser.error(f"unrecognized arguments: {' '.join(left_over)}")
    try:
        with _cleaning_up_on_signals():
            return int(arguments.run(arguments))
    except (InputError, NoCertificateError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 3 if isinstance(error, NoCertificateError) else 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


@contextmanager
def _cleaning_up_on_signals() -> Iterator[None]:
    """A signal that would end the process unwinds it instead, as Ctrl-C does, so that no scratch file stays.

    One that is being ignored, as under nohup, stays ignored.
    """

    def unwind(number: int, _: object) -> None:
        sys.exit(128 + number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    ending = [signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT] if in_main_thread else []
    caught = [number for number in ending if signal.getsignal(number) == signal.SIG_DFL]
    for number in caught:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in caught:
            if signal.getsignal(number) is unwind:  # a node sets its own, which must outlast it
                signal.signal(number, signal.SIG_DFL)

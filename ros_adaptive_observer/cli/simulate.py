"""`simulate`: the model's simulation section as a CSV log."""

import argparse
import re
from pathlib import Path

from .arguments import model_in, seconds, seed

_PLAIN = re.compile(r"[\w/][\w /.()\[\]-]*")  # needs no quotes, and is no spreadsheet formula


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a model file, a bundled model's name or a params file")
    parser.add_argument(
        "-o", "--output", metavar="LOG.csv", type=Path, required=True, help="the log to write"
    )
    parser.add_argument("--duration", metavar="S", type=seconds, help="seconds; default: simulation.duration")
    parser.add_argument("--seed", metavar="N", type=seed, default=0, help="of the noise; default: 0")


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from ..outputs.kinds import simulated_log_of
    from ..outputs.rule import Output, check_outputs, model_files
    from ..outputs.writers import heading_line
    from ..simulation.simulator import simulate

    model = model_in(arguments.file)
    output = Output("-o", arguments.output, simulated_log_of(model))
    check_outputs([output], model_files(arguments.file, model))
    runs, rows = simulate(model, arguments.duration, arguments.seed), 0
    # The log is written as the wiring reads it, so that `estimate` gets the simulated values back.
    signals = model.signals
    scale, offset = (np.array([getattr(s, key) for s in signals.values()]) for key in ("scale", "offset"))
    headings = [s.column if s.column and _PLAIN.fullmatch(s.column) else name for name, s in signals.items()]
    with output.opened() as file:
        file.write(heading_line(["t", *headings, *(f"{name}_true" for name in model.states)]))
        for part in runs:
            table = np.column_stack([part.t, (part.values - offset) / scale, part.states])
            file.write("".join(",".join(map(repr, row)) + "\n" for row in table.tolist()).replace("nan", ""))
            rows += len(table)
    print(f"Wrote {rows:,} samples of {model.name} to {arguments.output}.")
    return 0

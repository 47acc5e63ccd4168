"""The demo's table of estimate, error bar and truth, and its verdict."""

import math
import sys
import time
from collections.abc import Iterable

import numpy as np
from tabulate import tabulate

from ..estimation.results import Estimate
from ..model.model import Model
from ..simulation.simulator import Run

TOLERANCE = 0.0025
"""Of a parameter's range."""
_TABLES_IN_A_LOG = 4


def show(model: Model, estimates: Iterable[Estimate], truth: Run, duration: float) -> Estimate:
    """Redraws the table in place on a terminal, and prints it a few times elsewhere. Returns the last."""
    terminal, height, drawn, printed = sys.stdout.isatty(), 0, -math.inf, 0
    touched = False
    contacts: list[str] = []
    for estimate in estimates:
        if model.contact_flag and touched != bool(estimate.derived[model.contact_flag]):
            touched = not touched
            contacts.append(
                f"{'Contact at' if touched else 'free at'} {estimate.t:.1f} s{',' if touched else '.'}"
            )
        stage = int(_TABLES_IN_A_LOG * estimate.t / duration)
        if estimate.t >= duration or (time.monotonic() - drawn > 0.09 if terminal else stage > printed):
            lines = _table(model, estimate, truth) + [" ".join(contacts[-8:])] * bool(contacts)
            if terminal:
                print(f"\x1b[{height}F\x1b[J" * (height > 0), end="")
            print("\n".join(lines), flush=True)
            height, drawn, printed = len(lines), time.monotonic(), stage
    return estimate


def verdict(model: Model, estimate: Estimate, truth: Run) -> tuple[bool, str]:
    actual = _truth_at(model, truth, estimate.t)
    errors = {name: value - actual[name] for name, value in (estimate.parameters or estimate.state).items()}
    box = model.parameters or model.states
    off = [name for name, error in errors.items() if not abs(error) <= TOLERANCE * np.ptp(box[name].range)]
    kind = "parameter" if model.parameters else "state"
    norm = f"the {kind} error has norm {math.hypot(*errors.values()):.2e} after {estimate.t:.1f} s"
    if off:
        return (
            False,
            f"NOT CONVERGED: {norm}. Off by more than {TOLERANCE:.2%} of the range: {', '.join(off)}.",
        )
    return True, f"CONVERGED: {norm}. Each {kind} is within {TOLERANCE:.2%} of its range of the truth."


def _truth_at(model: Model, truth: Run, t: float) -> dict[str, float]:
    k = min(max(int(t * model.sample_rate), 0), len(truth.t) - 2)
    share = min(t * model.sample_rate - k, 1.0)
    state = (1 - share) * truth.states[k] + share * truth.states[k + 1]
    return dict(zip([*model.states, *model.parameters], [*state, *truth.parameters[k]], strict=True))


def _table(model: Model, estimate: Estimate, truth: Run) -> list[str]:
    actual = _truth_at(model, truth, estimate.t)
    deviations = {**estimate.state_std, **estimate.parameter_std}
    states = {} if model.state_is_measured and model.parameters else estimate.state
    rows = [
        [
            name,
            f"{value:.5g}",
            f"{2 * deviations[name]:.1e}",
            f"{actual[name]:.5g}",
            estimate.status.get(name, "state"),
        ]
        for name, value in {**states, **estimate.parameters}.items()
    ]
    # The headings are padded, so that the columns stand still while the numbers change.
    headings = [
        f"t = {estimate.t:.1f} s".ljust(12),
        "estimate".rjust(9),
        "+- 2 std",
        "truth".rjust(9),
        "status",
    ]
    alignments = ["left", "right", "right", "right", "left"]
    table = tabulate(rows, headings, tablefmt="plain", disable_numparse=True, colalign=alignments)
    return ["", *table.split("\n"), ""]

"""A design in the user's names and units: as data for a report, and as the text that `design` prints."""

import math
from typing import Any

import numpy as np
from tabulate import tabulate

from .error_bound import SIGMAS, error_bound
from .gains import Design

PARTS = ("parameters", "noise", "jumps")


def facts(design: Design) -> dict[str, Any]:
    """All that `describe` says, ready for JSON. An infinite part of the error bound is None."""
    model, gains, certificate = design.model, design.gains, design.certificate
    outputs = [list(model.outputs)[k] for k in design.observed] if gains else []

    def named(matrix: np.ndarray) -> dict[str, dict[str, float]]:
        rows = zip(model.states, (matrix + 0.0).tolist(), strict=True)
        return {state: dict(zip(outputs[: len(row)], row, strict=True)) for state, row in rows}

    found: dict[str, Any] = {
        "model": model.name,
        "certified": design.certified,
        "reason": design.reason,
        "sample_rate": model.sample_rate,
        "decay_rate": certificate.decay_rate if certificate else None,
        "form": certificate.form if certificate else None,
        "unused_outputs": [name for name in model.outputs if name not in outputs],
        "gains": None,
        "error_bound": None,
        "noise": None,
    }
    if gains:
        injection = np.broadcast_to(gains.injection, (3, *gains.injection.shape[1:]))
        found["gains"] = {"L": named(gains.L), **{f"l{k + 1}": named(l) for k, l in enumerate(injection)}}
    if gains and certificate:
        bound = error_bound(design, gains, certificate)
        found["noise"] = {
            name: {"std": std, "assumed": name in bound.assumed} for name, std in bound.output_noise.items()
        }
        found["error_bound"] = {}
        for i, (name, state) in enumerate(model.states.items()):
            parts = {part: float(getattr(bound, part)[i]) for part in PARTS}
            found["error_bound"][name] = {
                **{part: value if math.isfinite(value) else None for part, value in parts.items()},
                "unit": state.unit,
                "range": list(state.range),
                "exceeds_range": sum(parts.values()) > state.range[1] - state.range[0],
            }
    return found


def describe(design: Design) -> str:
    model = design.model
    if model.state_is_measured:
        return "\n".join([*model.overview, f"Not certified. {design.reason}"])
    found = facts(design)
    if design.certified:
        rate = found["decay_rate"]
        lines = [
            f"{found['model']}: certified ({found['form']} form) at {found['sample_rate']:g} Hz.",
            f"Decay rate {rate:.4g} 1/s: the observer's error halves every {math.log(2) / rate:.3g} s.",
        ]
    else:
        lines = [f"{found['model']}: NOT certified. {found['reason']}"]
    if found["gains"] is None:
        return "\n".join([*lines, "There is no observer: the filter runs alone."])
    if found["unused_outputs"]:
        unused = ", ".join(found["unused_outputs"])
        lines.append(f"Not linear in the states, and used by the filter and the learner alone: {unused}.")
    if design.observed:
        lines += _gains(found["gains"])
    if found["error_bound"]:
        lines += _bound(found["error_bound"], found["noise"])
    return "\n".join(lines)


def _table(rows: list[list[str]]) -> list[str]:
    """Indented lines, with the names on the left and the other cells aligned to the right."""
    alignments = ["left"] + ["right"] * (len(rows[0]) - 1)
    table = tabulate(rows, tablefmt="plain", disable_numparse=True, colalign=alignments)
    return [f"  {line}".rstrip() for line in table.split("\n")]


def _gains(gains: dict[str, dict[str, dict[str, float]]]) -> list[str]:
    titles = {"L": "Effective gain L", **{name: f"Injection gain {name}" for name in ("l1", "l2", "l3")}}
    if gains["l1"] == gains["l2"] == gains["l3"]:
        titles = {"L": titles["L"], "l1": "Injection gains l1 = l2 = l3"}
    lines = []
    for name, title in titles.items():
        rows = [[state, *(f"{value:.6g}" for value in row.values())] for state, row in gains[name].items()]
        if outputs := next(iter(gains[name].values())):
            lines += ["", f"{title}:", *_table([["", *outputs], *rows])]
    return lines


def _bound(states: dict[str, dict[str, Any]], noise: dict[str, dict[str, Any]]) -> list[str]:
    rows = [["", "per 1% of parameter error", f"noise at {SIGMAS} sigma", "jumps", "", ""]]
    for name, state in states.items():
        parts = ["unbounded" if state[part] is None else f"{state[part]:.3g}" for part in PARTS]
        rows.append([name, *parts, state["unit"], "exceeds its range" if state["exceeds_range"] else ""])
    lines = ["", "Worst-case error of the observer once it has settled (the parts add):", *_table(rows)]
    sigmas = [f"{name} {n['std']:.3g}{' (assumed)' if n['assumed'] else ''}" for name, n in noise.items()]
    if sigmas:
        lines.append(f"Noise sigma: {', '.join(sigmas)}.")
    if any(state["exceeds_range"] for state in states.values()):
        lines.append("Where the bound exceeds the range, it proves only that the error stays finite.")
    return [*lines, "This holds while x and y stay in the ranges and the outputs arrive at sample_rate."]

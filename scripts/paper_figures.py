#!/usr/bin/env python3
"""Draws the paper's two figures for each law into docs/images, and prints the tables of docs/method.md.

Needs matplotlib. Run it from the repository's root: python scripts/paper_figures.py
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from ros_adaptive_observer import Estimator, design_observer, load_model  # noqa: E402
from ros_adaptive_observer.model.loader import edit_model  # noqa: E402
from ros_adaptive_observer.simulation.simulator import simulate  # noqa: E402

KNOWN = {"parameters.theta1": None, "simulation.parameters.theta1": None, "constants.theta1": 1}
BOTH = {"outputs.y2": {"equation": "x2"}, "observer.gains.L": [[10, 0], [0, 10]]}
ON = "(1 - sign(t - 30))/2"
STOPS = f"-50*(x1 + {ON}*(cos(3*t)/3 + cos(2*t)/2) + x2 - {ON}*(sin(3*t) + sin(2*t)))"
PRINTED = {"learning.regression": "printed"}
DRAWN = {
    "printed": ("two_state_paper", PRINTED),
    "sensitivity": ("two_state_paper", {}),
    "replay, noise 1e-3": ("two_state", {}),
}
LISTED = {
    "sensitivity, noise 1e-3": ("two_state_paper", {"simulation.noise.y": 1e-3}),
    "sensitivity, θ₁ known": ("two_state_paper", KNOWN),
    "sensitivity, both states measured": ("two_state_paper", BOTH),
    "sensitivity, both measured, excitation ends at 30 s": (
        "two_state_paper",
        {**BOTH, "simulation.inputs.u": STOPS},
    ),
    "printed, θ₁ known": ("two_state_paper", {**KNOWN, **PRINTED}),
    "printed, both states measured": ("two_state_paper", {**BOTH, **PRINTED}),
    "replay, no noise": ("two_state", {"simulation.noise": None}),
}
TIMES = (12, 25, 50, 100, 200)
PUBLISHED = 0.15
"""About where the parameter error ends in the paper's plot, whose data is not published."""
DRAWS = {"theta1": (0.5, 2.5), "theta2": (-2.5, 2.5), "theta3": (-2.5, 2.5), "theta4": (-0.8, 0.8)}


@dataclass(frozen=True)
class Errors:
    t: np.ndarray
    states: dict[str, np.ndarray]
    parameters: dict[str, np.ndarray]
    overconfident: bool
    """Whether a parameter was ever `converged` and more than 3 σ off."""

    @property
    def norm(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(list(self.parameters.values()), axis=0))


def experiment(name: str, edits: dict[str, object]) -> Errors:
    model = edit_model(load_model(name), edits)
    estimator, runs = Estimator(design_observer(model)), list(simulate(model, TIMES[-1]))
    traces = [trace for run in runs for trace in estimator.process(run.t, run.values)]
    traces += estimator.finish()
    states = np.vstack([run.states for run in runs]) - np.vstack([trace.state for trace in traces])
    estimates = np.vstack([np.tile(trace.learned.values, (len(trace.t), 1)) for trace in traces])
    parameters = np.vstack([run.parameters for run in runs]) - estimates
    return Errors(
        np.concatenate([run.t for run in runs]),
        dict(zip(model.states, states.T, strict=True)),
        dict(zip(model.parameters, parameters.T, strict=True)),
        any(
            status == "converged" and abs(value - true) > 3 * std
            for learned in (trace.learned for trace in traces)
            for status, value, std, true in zip(
                learned.status, learned.values, learned.std, runs[0].parameters[0], strict=True
            )
        ),
    )


def random_plants(count: int, seed: int) -> None:
    """The published experiment on other true parameters."""
    results = []
    for theta in np.random.default_rng(seed).uniform(
        *np.transpose(list(DRAWS.values())), (count, len(DRAWS))
    ):
        truth = dict(zip(DRAWS, theta.tolist(), strict=True))
        errors = experiment("two_state_paper", {"simulation.parameters": truth})
        results.append((errors.norm[-1], errors.t[errors.norm > 0.01][-1], errors.overconfident))
    ends, times, overconfident = np.transpose(results)
    print(
        f"\nOf {count} random plants, {(ends < 0.01).sum()} end within 0.01 (worst {ends.max():.2g}). "
        f"They are there after {np.median(times):.0f} s (median) and {times.max():.0f} s (worst). "
        f"{overconfident.sum():.0f} ever had a parameter that was converged and more than 3 σ off."
    )


def draw(results: dict[str, Errors], part: str, symbol: str, path: Path) -> None:
    """A column per experiment: the signed errors as the paper shows them, and below their size per second."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5.2), layout="constrained")
    axes = figure.subplots(2, len(results), sharex=True, sharey="row")
    for (title, errors), signed, sizes in zip(results.items(), *axes, strict=True):
        per_second = round(1 / (errors.t[1] - errors.t[0]))
        for name, error in getattr(errors, part).items():
            style = {"color": f"C{int(name[-1]) - 1}", "linewidth": 1, "zorder": 9 - int(name[-1])}
            signed.plot(errors.t[::10], error[::10], label=rf"$\tilde{{{symbol}}}_{name[-1]}$", **style)
            peaks = np.abs(error[:-1]).reshape(-1, per_second).max(axis=1)
            sizes.semilogy(errors.t[:-1:per_second], peaks, **style)
        if part == "parameters":
            sizes.axhline(PUBLISHED, color="black", linestyle="--", linewidth=1, label="published, at 200 s")
            sizes.legend(loc="lower left").set_zorder(10)
        signed.set(title=title, xlim=(0, errors.t[-1]))
        corner = "upper right" if part == "states" else "lower right"
        signed.legend(loc=corner, ncols=4, columnspacing=0.8, handlelength=1).set_zorder(10)
        sizes.set(xlabel="t [s]", ylim=(1e-8, 30))
        signed.grid(alpha=0.3)
        sizes.grid(alpha=0.3)
    axes[0, 0].set_ylabel("error")
    axes[1, 0].set_ylabel("largest |error| in each second")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "docs" / "images", help="the figures' folder")
    parser.add_argument("--plants", type=int, default=20, help="random plants to try as well (default: 20)")
    parser.add_argument("--seed", type=int, default=0, help="of those plants")
    arguments = parser.parse_args()
    folder = arguments.output
    print("| ‖θ̃‖ at |", " | ".join(f"{t} s" for t in TIMES), "|\n|---" + "|---" * len(TIMES) + "|")
    results = {}
    for title, recipe in {**DRAWN, **LISTED}.items():
        errors = results[title] = experiment(*recipe)
        norms = np.interp(TIMES, errors.t, errors.norm)
        print(f"| {title} |", " | ".join(f"{norm:.2g}" for norm in norms), "|", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    drawn = {title: results[title] for title in DRAWN}
    draw(drawn, "states", "x", folder / "paper_state_error.png")
    draw(drawn, "parameters", r"\theta", folder / "paper_parameter_error.png")
    if arguments.plants > 0:
        random_plants(arguments.plants, arguments.seed)


if __name__ == "__main__":
    main()

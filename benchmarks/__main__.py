"""Runs the benchmarks, and prints their tables. Results are kept, so that an interrupted run goes on."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

PARTS = {
    "rigs": "each measured rig, beside a SciPy free-run fit and a joint EKF",
    "state": "the state on each measured rig with a reference, beside a difference filter and a joint EKF",
    "imperfections": "textbook plants with a delay, a lag, repeats, a load and more",
    "samples": "textbook plants behind a driver that clips, freezes, or gives codes or another unit",
    "priors": "a written model on a plant that has changed, and on one that has not",
    "wheeled": "simulated wheeled bases and a measured one, from a bag through `init`",
    "arm_faults": "the bundled arm and a measured one, behind a driver that disagrees with the URDF",
    "accuracy": "error and cost of each method on each problem (two hours on one core, mostly do-mpc)",
    "speed": "offline speed against the EKF and the moving horizon",
    "exported": "a step of the exported C against one of the EKF (needs a C compiler)",
    "scaling": "cost against states, parameters and rate",
    "coverage": "how often the error bars hold the truth",
    "endurance": "an hour at rest, and ten million samples with faults",
    "robots": "a measured arm, and the bundled one live (needs rclpy, and an idle machine)",
    "node": "the live node against a bare one (needs rclpy, and an idle machine)",
}


def kept(path: Path, compute: Callable[[], Any]) -> Any:
    if not path.exists():
        path.write_text(json.dumps(compute(), indent=1))
        print(f"measured {path.stem}", file=sys.stderr, flush=True)
    return json.loads(path.read_text())


def accuracy(arguments: argparse.Namespace) -> None:
    from . import accuracy, problems, tables

    cases = [
        (problem, method)
        for method in arguments.methods or accuracy.METHODS
        for problem in problems.available()
    ]
    paths = [arguments.results / f"{problem} {method}.json" for problem, method in cases]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        work = (partial(accuracy.measure, *case, arguments.starts) for case in cases)
        results = dict(zip(cases, pool.map(kept, paths, work), strict=True))
    bounds = {problem: accuracy.cramer_rao(problem) for problem in problems.SIMULATED}
    print(tables.accuracy(results, bounds))
    tables.plot(results, arguments.results / "error_against_cost.png")


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:<14} {text}" for name, text in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument(
        "--results", type=Path, default=Path("build/benchmarks"), help="delete it to measure again"
    )
    parser.add_argument("--starts", type=int, default=20, help="random starts per problem")
    parser.add_argument("--methods", nargs="+", help="of product, ekf, ukf, least_squares and mhe")
    parser.add_argument("--jobs", type=int, default=1, help="processes for `accuracy`")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    arguments.results.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        if part == "accuracy":
            accuracy(arguments)
        else:
            from .tables import table

            measure = import_module(f"{__package__}.{part}").measure
            print("\n\n".join(map(table, kept(arguments.results / f"{part}.json", measure))))


if __name__ == "__main__":
    main()

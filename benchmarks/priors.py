"""A model that `estimate` wrote, on a plant that has changed since and on one that has not."""

import contextlib
import dataclasses
import functools
import io
import itertools
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ros_adaptive_observer import Estimator, design_observer, load_model
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.estimation.results import CONVERGED, ParameterEstimate
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.model.model import Model
from ros_adaptive_observer.simulation.simulator import simulate, whole
from ros_adaptive_observer.storage.archive import FileArchive

CALIBRATION_SECONDS = 20
CHANGES = (0.03, 0.05, 0.1, 0.2, 0.5)
SECONDS = (5, 10, 20, 60)
NOISES = {"joint": (0.001, 0.01, 0.1), "arm": (0.05, 0.2, 1.0), "arm with links": (0.05, 0.2, 1.0)}
"""Of the joint's angle, and of the arm's efforts."""
UNCHANGED_SEEDS = 5


@dataclass(frozen=True)
class Case:
    plant: str
    calibration_noise: float
    noise: float
    seconds: float
    seed: int
    parameter: str = ""
    change: float = 0.0


@functools.cache
def plant_model(plant: str, noise: float) -> Model:
    if plant == "joint":
        tutorial = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text()
        text = re.findall(r"```yaml\n(.*?)```", tutorial, re.DOTALL)[0]
        return edit_model(parse_model(text), {"simulation.noise.angle": noise})
    arm = load_model("six_joint_arm")
    changes = {
        "sample_rate": 100,
        "robot.urdf": str(arm.tree.urdf.files[0]),
        "robot.learn": ["friction", "links" if plant == "arm with links" else "payload"],
        "simulation.changes": None,
        "simulation.pushes": None,
        "simulation.noise.effort": noise,
    }
    if plant == "arm":
        changes |= {"simulation.parameters.payload_mass": 1, "simulation.parameters.payload_z": 0.08}
    return edit_model(arm, changes)


@functools.cache
def written(plant: str, noise: float) -> Design:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        model, log, known = (str(Path(folder, name)) for name in ("model.yaml", "log.csv", "known.yaml"))
        Path(model).write_text(plant_model(plant, noise).text)
        assert main(["simulate", model, "-o", log, "--duration", str(CALIBRATION_SECONDS)]) == 0
        assert main(["estimate", model, log, "--write-model", known]) == 0
        return design_observer(load_model(known))


def results(design: Design, case: Case) -> tuple[np.ndarray, ParameterEstimate, ParameterEstimate, bool]:
    """The truth; the live and the final estimate; and whether the prior was overruled."""
    model = plant_model(case.plant, case.noise)
    if case.parameter:
        changed = model.simulation.parameters[case.parameter] * (1 + case.change)
        model = edit_model(model, {f"simulation.parameters.{case.parameter}": changed})
    run = whole(simulate(model, case.seconds, case.seed))
    with FileArchive() as archive:
        estimator = Estimator(design, archive=archive)
        *_, last = estimator.process(run.t, run.values)
        list(estimator.finish())
        estimator.polish()
    truth = np.array([model.simulation.parameters[name] for name in design.model.parameters])
    return truth, last.learned, estimator.learned, "prior" in estimator.problems()


def confidently_wrong(learned: ParameterEstimate, truth: np.ndarray) -> bool:
    off = np.abs(learned.values - truth)
    converged = np.array(learned.status) == CONVERGED
    return bool((converged & (off > 4 * learned.std) & (off > 0.02 * np.abs(truth))).any())


def outcome(case: Case) -> dict[str, Any]:
    design = written(case.plant, case.calibration_noise)
    truth, live, final, overruled = results(design, case)
    found = {
        "wrong": confidently_wrong(final, truth),
        "wrong live": confidently_wrong(live, truth),
        "overruled": overruled,
        "converged": np.mean(np.array(final.status) == CONVERGED),
    }
    if not case.parameter:
        plain = results(dataclasses.replace(design, model=plant_model(case.plant, case.noise)), case)[2]
        found["converged with no prior"] = np.mean(np.array(plain.status) == CONVERGED)
        found["std"] = np.median(final.std / plain.std)
        found["error"] = np.median(np.abs(final.values - truth) / (np.abs(plain.values - truth) + 1e-300))
    return found


def cases(plant: str) -> tuple[list[Case], list[Case]]:
    """On a changed plant and on an unchanged one. Half were calibrated at the least noise."""
    noises, truth = NOISES[plant], plant_model(plant, 0.1).simulation.parameters
    names = [name for name in plant_model(plant, 0.1).parameters if truth[name]]
    settings = list(itertools.product(noises, SECONDS))
    changed, unchanged = [], []
    # Each parameter of the joint meets each change in each setting. The arm's take turns, three at a time.
    turns = zip(itertools.product(settings, CHANGES, range(3)), itertools.cycle(names), strict=False)
    for seed, (((noise, seconds), change, _), name) in enumerate(turns, 1):
        sign = 1 if seed // 2 % 2 else -1
        changed.append(Case(plant, (noise, noises[0])[seed % 2], noise, seconds, seed, name, sign * change))
    for seed, ((noise, seconds), _) in enumerate(itertools.product(settings, range(UNCHANGED_SEEDS)), 1000):
        unchanged.append(Case(plant, (noise, noises[0])[seed % 2], noise, seconds, seed))
    return changed, unchanged


def measure() -> list[list[dict[str, Any]]]:
    changed_rows, unchanged_rows = [], []
    with ProcessPoolExecutor() as pool:
        for plant in NOISES:
            changed, unchanged = (list(pool.map(outcome, some)) for some in cases(plant))
            counted = ("wrong", "wrong live", "overruled")
            changed_rows.append(
                {"changed": plant, "runs": len(changed)}
                | {key: sum(one[key] for one in changed) for key in counted}
                | {"converged": f"{np.mean([one['converged'] for one in changed]):.0%}"}
            )
            unchanged_rows.append(
                {"unchanged": plant, "runs": len(unchanged)}
                | {key: sum(one[key] for one in unchanged) for key in counted}
                | {
                    key: f"{np.mean([one[key] for one in unchanged]):.0%}"
                    for key in ("converged", "converged with no prior")
                }
                | {key: float(np.median([one[key] for one in unchanged])) for key in ("std", "error")}
            )
    return [changed_rows, unchanged_rows]

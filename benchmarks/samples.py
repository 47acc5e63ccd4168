"""Textbook plants and measured rigs behind a faulty driver, and sound recordings that look like that."""

import functools
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ros_adaptive_observer import Estimator, design_observer, estimate, load_model
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.estimation.results import CONVERGED
from ros_adaptive_observer.model.loader import edit_model

from . import drivers
from .plants import PLANTS
from .problems import DATA, designed

OF_THE_SCREEN = ("invalid_samples", "unit", "wraps")
CLOSE_SHARE = 0.02
RIGS = {"disk": "", "servo": "", "dryer": "", "tclab": "tclab", "emps": "emps"}
"""By its folder, the bundled model of each, or nothing where the folder has one."""
RIG_ROWS = 12_000


@dataclass(frozen=True)
class Outcome:
    """The arrays have an entry per parameter."""

    problems: dict[str, str]
    values: np.ndarray
    std: np.ndarray
    status: np.ndarray

    @property
    def is_named(self) -> bool:
        return any(key.split()[0] in OF_THE_SCREEN for key in self.problems)

    def is_close(self, truth: np.ndarray) -> bool:
        return bool((np.abs(self.values - truth) < CLOSE_SHARE * np.abs(truth)).all())

    def is_wrong(self, truth: np.ndarray) -> bool:
        limit = np.maximum(CLOSE_SHARE * np.abs(truth), 3 * self.std)
        return bool(((self.status == CONVERGED) & (np.abs(self.values - truth) > limit)).any())


class Run(NamedTuple):
    truth: np.ndarray
    offline: Outcome
    live: Outcome | None


def offline(design: Design, t: np.ndarray, values: np.ndarray) -> Outcome:
    summary = estimate(design, {"t": t, **dict(zip(design.model.signals, values.T, strict=True))}).summary
    parameters = summary["parameters"].values()
    columns = (np.array([one[key] for one in parameters]) for key in ("value", "std", "status"))
    return Outcome(summary["problems"], *columns)


def live(design: Design, t: np.ndarray, values: np.ndarray) -> Outcome:
    """Returns the outcome at the last sample."""
    estimator = Estimator(design)
    last = list(estimator.process(t, values))[-1].learned
    return Outcome(estimator.problems(), last.values, last.std, np.array(last.status))


def _simulated_run(design: Design, t: np.ndarray, values: np.ndarray) -> Run:
    assert design.model.simulation
    truth = np.array([design.model.simulation.parameters[name] for name in design.model.parameters])
    return Run(truth, offline(design, t, values), live(design, t, values))


def faulty(plant: str, of_the_output: bool, fault: str) -> Run | None:
    design = designed(PLANTS[plant])
    t, clean = drivers.clean_recording(design.model)
    values = drivers.with_a_fault(design.model, clean, of_the_output, fault)
    return None if values is None else _simulated_run(design, t, values)


def sound(plant: str, kind: str, rough: bool) -> Run:
    design = designed(PLANTS[plant])
    return _simulated_run(design, *drivers.sound_recording(design.model, kind, rough))


@functools.cache
def _rig(name: str) -> tuple[Design, np.ndarray, np.ndarray, np.ndarray]:
    """Returns its design, stamps and values, and the parameters that those give."""
    model = load_model(RIGS[name] or DATA / name / "model.yaml")
    design = design_observer(edit_model(model, {"observer.certify": False}))
    table = np.genfromtxt(DATA / name / "train.csv", delimiter=",", names=True)[:RIG_ROWS]
    values = np.column_stack([table[signal] for signal in model.signals])
    return design, table["t"], values, offline(design, table["t"], values).values


def faulty_rig(name: str, of_the_output: bool, fault: str) -> Run | None:
    design, t, clean, parameters = _rig(name)
    values = drivers.with_a_fault(design.model, clean, of_the_output, fault)
    return None if values is None else Run(parameters, offline(design, t, values), None)


def _fault_row(label: str, runs: list[Run], rig_runs: list[Run]) -> dict[str, Any]:
    return {
        "fault": label,
        "runs": len(runs),
        "named": sum(run.offline.is_named for run in runs),
        "within 2%": sum(run.offline.is_close(run.truth) for run in runs),
        "wrong": sum(run.offline.is_wrong(run.truth) for run in runs),
        "live: named": sum(run.live.is_named for run in runs if run.live),
        "live: wrong": sum(run.live.is_wrong(run.truth) for run in runs if run.live),
        "rigs": len(rig_runs),
        "rigs: named": sum(run.offline.is_named for run in rig_runs),
        "rigs: wrong": sum(run.offline.is_wrong(run.truth) for run in rig_runs),
    }


def _sound_row(label: str, runs: list[Run]) -> dict[str, Any]:
    return {
        "sound recording": label,
        "runs": len(runs),
        "false alarms": sum(run.offline.is_named for run in runs),
        "live": sum(run.live.is_named for run in runs if run.live),
    }


def _results(jobs: dict[str, list[Future[Any]]]) -> dict[str, list[Run]]:
    runs = {label: [job.result() for job in own if job.result()] for label, own in jobs.items()}
    return runs | {"all": [run for own in runs.values() for run in own]}


def measure() -> list[list[dict[str, Any]]]:
    faults = {f"output: {name}": (True, name) for name in drivers.OF_AN_OUTPUT}
    faults |= {f"input: {name}": (False, name) for name in drivers.OF_AN_INPUT}
    rigs = [name for name in RIGS if (DATA / name).exists()]
    with ProcessPoolExecutor() as pool:
        of_plants = {
            label: [pool.submit(faulty, one, *how) for one in PLANTS] for label, how in faults.items()
        }
        of_rigs = {
            label: [pool.submit(faulty_rig, one, *how) for one in rigs] for label, how in faults.items()
        }
        of_sound = {
            kind: [pool.submit(sound, plant, kind, rough) for plant in PLANTS for rough in (False, True)]
            for kind in drivers.SOUND
        }
    rig_runs = _results(of_rigs)
    return [
        [_fault_row(label, runs, rig_runs[label]) for label, runs in _results(of_plants).items()],
        [_sound_row(kind, runs) for kind, runs in _results(of_sound).items()],
    ]

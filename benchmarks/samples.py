"""Each textbook plant behind a faulty driver, and behind sound ones: what is named, and what is claimed."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ros_adaptive_observer import Estimator, estimate
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.estimation.results import CONVERGED

from . import drivers
from .plants import PLANTS
from .problems import designed

OF_THE_SCREEN = ("invalid_samples", "unit", "wraps")
CLOSE_SHARE = 0.02


@dataclass(frozen=True)
class Outcome:
    problems: dict[str, str]
    errors: np.ndarray
    """Of each parameter, as a share of the truth."""
    deviations: np.ndarray
    converged: np.ndarray

    @property
    def is_named(self) -> bool:
        return any(key.split()[0] in OF_THE_SCREEN for key in self.problems)

    @property
    def is_close(self) -> bool:
        return bool((self.errors < CLOSE_SHARE).all())

    @property
    def is_wrong(self) -> bool:
        is_off = (self.errors > CLOSE_SHARE) & (self.errors > 3 * self.deviations)
        return bool((self.converged & is_off).any())


def _outcome(design: Design, problems: dict[str, str], learned: list[tuple[float, float, str]]) -> Outcome:
    model = design.model
    assert model.simulation
    truth = np.array([model.simulation.parameters[name] for name in model.parameters])
    values, std, status = map(np.array, zip(*learned, strict=True))
    return Outcome(problems, np.abs(values / truth - 1), std / np.abs(truth), status == CONVERGED)


def offline_and_live(design: Design, t: np.ndarray, values: np.ndarray) -> tuple[Outcome, Outcome]:
    """Live, the outcome is that at the last sample."""
    summary = estimate(design, {"t": t, **dict(zip(design.model.signals, values.T, strict=True))}).summary
    learned = [(one["value"], one["std"], one["status"]) for one in summary["parameters"].values()]
    offline = _outcome(design, summary["problems"], learned)

    estimator = Estimator(design)
    last = list(estimator.process(t, values))[-1].learned
    learned = list(zip(last.values, last.std, last.status, strict=True))
    return offline, _outcome(design, estimator.problems(), learned)


def faulty(plant: str, signal: int, fault: str) -> tuple[Outcome, Outcome] | None:
    design = designed(PLANTS[plant])
    recording = drivers.faulty_recording(design.model, signal, fault)
    return recording and offline_and_live(design, *recording)


def sound(plant: str, kind: str, rough: bool) -> tuple[Outcome, Outcome]:
    design = designed(PLANTS[plant])
    return offline_and_live(design, *drivers.sound_recording(design.model, kind, rough))


def _fault_row(label: str, runs: list[tuple[Outcome, Outcome]]) -> dict[str, Any]:
    return {
        "fault": label,
        "runs": len(runs),
        "named": sum(offline.is_named for offline, _ in runs),
        "within 2%": sum(offline.is_close for offline, _ in runs),
        "wrong": sum(offline.is_wrong for offline, _ in runs),
        "live: named": sum(live.is_named for _, live in runs),
        "live: within 2%": sum(live.is_close for _, live in runs),
        "live: wrong": sum(live.is_wrong for _, live in runs),
    }


def _sound_row(label: str, runs: list[tuple[Outcome, Outcome]]) -> dict[str, Any]:
    return {
        "sound recording": label,
        "runs": len(runs),
        "false alarms": sum(offline.is_named for offline, _ in runs),
        "live": sum(live.is_named for _, live in runs),
    }


def measure() -> list[list[dict[str, Any]]]:
    faults = {f"output: {name}": (1, name) for name in drivers.OF_AN_OUTPUT}
    faults |= {f"input: {name}": (0, name) for name in drivers.OF_AN_INPUT}
    with ProcessPoolExecutor() as pool:
        of_faults = {
            label: [pool.submit(faulty, plant, *fault) for plant in PLANTS] for label, fault in faults.items()
        }
        of_sound = {
            kind: [pool.submit(sound, plant, kind, rough) for plant in PLANTS for rough in (False, True)]
            for kind in drivers.SOUND
        }
    runs = {label: [run for job in jobs if (run := job.result())] for label, jobs in of_faults.items()}
    runs["all"] = [run for own in runs.values() for run in own]
    return [
        [_fault_row(label, own) for label, own in runs.items()],
        [_sound_row(kind, [job.result() for job in jobs]) for kind, jobs in of_sound.items()],
    ]

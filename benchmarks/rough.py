"""Each textbook plant under faults that no search knows: how honest the error bars and statuses stay."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ros_adaptive_observer import Estimator
from ros_adaptive_observer.estimation.results import CONVERGED, MIN_WINDOWS_TO_CONVERGE, ParameterEstimate
from ros_adaptive_observer.storage.archive import FileArchive

from .faults import FAULTS, faulty_recording
from .plants import PLANTS
from .problems import designed


@dataclass(frozen=True)
class Outcome:
    """The arrays have an entry per parameter. Errors and deviations are relative to the truth."""

    errors: np.ndarray
    deviations: np.ndarray
    converged: np.ndarray
    is_wrong: bool
    live_wrong_share: float
    """Of the time after the first four windows."""
    live_covered_share: float


def confidently_wrong(learned: ParameterEstimate, truth: np.ndarray) -> np.ndarray:
    off = np.abs(learned.values - truth)
    return (np.array(learned.status) == CONVERGED) & (off > 5 * learned.std) & (off > 0.05 * np.abs(truth))


def outcome(plant: str, fault: str, effects: bool) -> Outcome:
    design = designed(PLANTS[plant] + f"learning: {{effects: {effects}}}\n")
    model = design.model
    assert model.simulation
    truth = np.array([model.simulation.parameters[name] for name in model.parameters])
    with FileArchive() as archive:
        estimator = Estimator(design, archive=archive)
        traces = [*estimator.process(*faulty_recording(model, fault)), *estimator.finish()]
        estimator.polish()
    later = [trace for trace in traces if trace.t[0] >= MIN_WINDOWS_TO_CONVERGE * model.default_window]
    rows = [len(trace.t) for trace in later]
    wrong = [confidently_wrong(trace.learned, truth).any() for trace in later]
    covered = [np.mean(np.abs(trace.learned.values - truth) < 2 * trace.learned.std) for trace in later]
    final = estimator.learned
    return Outcome(
        errors=np.abs(final.values / truth - 1),
        deviations=final.std / np.abs(truth),
        converged=np.array(final.status) == CONVERGED,
        is_wrong=bool(confidently_wrong(final, truth).any()),
        live_wrong_share=float(np.average(wrong, weights=rows)),
        live_covered_share=float(np.average(covered, weights=rows)),
    )


def row(label: str, runs: list[Outcome], with_effects: list[Outcome]) -> dict[str, Any]:
    errors = np.concatenate([one.errors for one in runs])
    deviations = np.concatenate([one.deviations for one in runs])
    return {
        "fault": label,
        "runs": len(runs),
        "wrong": sum(one.is_wrong for one in runs),
        "with effects": sum(one.is_wrong for one in with_effects),
        "within 2 σ": f"{np.mean(errors < 2 * deviations):.0%}",
        "median σ": f"{np.median(deviations):.1%}",
        "RMS error": f"{np.sqrt(np.mean(errors**2)):.1%}",
        "converged": f"{np.concatenate([one.converged for one in runs]).mean():.0%}",
        "live: wrong": f"{np.mean([one.live_wrong_share for one in runs]):.1%}",
        "live: within 2 σ": f"{np.mean([one.live_covered_share for one in runs]):.0%}",
    }


def table() -> list[dict[str, Any]]:
    cases = [(plant, fault, effects) for plant in PLANTS for fault in FAULTS for effects in (False, True)]
    with ProcessPoolExecutor() as pool:
        found = dict(zip(cases, pool.map(outcome, *zip(*cases, strict=True), chunksize=8), strict=True))

    def runs_of(faults: list[str], effects: bool) -> list[Outcome]:
        return [found[plant, fault, effects] for plant in PLANTS for fault in faults]

    groups = {fault: [fault] for fault in FAULTS} | {"all": FAULTS}
    return [row(label, runs_of(faults, False), runs_of(faults, True)) for label, faults in groups.items()]

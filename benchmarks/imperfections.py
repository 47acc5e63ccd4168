"""Each textbook plant under each imperfection: what `estimate` claims, and what it names."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ros_adaptive_observer import Estimator
from ros_adaptive_observer.estimation.identification.effects.catalogue import KINDS
from ros_adaptive_observer.estimation.results import CONVERGED
from ros_adaptive_observer.storage.archive import FileArchive

from . import rough
from .imperfect import IMPERFECTIONS, recording
from .plants import PLANTS
from .problems import designed
from .terms import MISSING

SEEDS, CLEAN_SEEDS = 2, 10
ONLY_REPORTED = ("sign", "timeout")


@dataclass(frozen=True)
class Outcome:
    """The arrays have an entry per parameter."""

    error: np.ndarray
    sigmas: np.ndarray
    converged: np.ndarray
    confidently_wrong: np.ndarray
    wrong_live: np.ndarray
    """The same, at the last sample of the live estimate."""
    effects: set[str]
    problems: set[str]


def outcome(plant: str, kind: str, size: float, seed: int) -> Outcome:
    """`kind` is one of `IMPERFECTIONS`, or of `MISSING`, which has its own size."""
    design = designed(PLANTS[plant])
    model = design.model
    data = MISSING[kind].recording(model, seed) if kind in MISSING else recording(model, kind, size, seed)
    assert design.model.simulation
    truth = np.array([design.model.simulation.parameters[name] for name in design.model.parameters])
    with FileArchive() as archive:
        estimator = Estimator(design, archive=archive)
        *_, last = *estimator.process(*data), *estimator.finish()
        estimator.polish()
    learned = estimator.learned
    off, kinds = np.abs(learned.values - truth), {effect.kind for effect in learned.effects}
    converged = np.array(learned.status) == CONVERGED
    return Outcome(
        off / np.abs(truth),
        off / learned.std,
        converged,
        rough.confidently_wrong(learned, truth),
        rough.confidently_wrong(last.learned, truth),
        kinds,
        set(estimator.problems()),
    )


def row(label: str, runs: list[tuple[str, Outcome]]) -> dict[str, Any]:
    """`runs` has each run's kind of imperfection."""

    def pooled(name: str) -> np.ndarray:
        return np.concatenate([getattr(one, name) for _, one in runs])

    runs = [(MISSING[kind].kind if kind in MISSING else kind, one) for kind, one in runs]
    named = [kind in one.effects for kind, one in runs if kind in KINDS]
    return {
        "imperfection": label,
        "runs": len(runs),
        "confidently wrong": int(pooled("confidently_wrong").sum()),
        "live": int(pooled("wrong_live").sum()),
        "in the 95% interval": f"{np.mean(pooled('sigmas') < 1.96):.0%}",
        "converged": f"{pooled('converged').mean():.0%}",
        "median error": f"{np.median(pooled('error')):.2%}",
        "named": f"{np.mean(named):.0%}" if named else "",
        "another effect": f"{np.mean([bool(one.effects - {kind}) for kind, one in runs]):.0%}",
    }


def outcomes() -> dict[tuple[str, str, float, int], Outcome]:
    cases = [(plant, "clean", 0.0, seed) for plant in PLANTS for seed in range(CLEAN_SEEDS)]
    cases += [(plant, *how, seed) for plant in PLANTS for how in IMPERFECTIONS for seed in range(SEEDS)]
    for kind, missing in MISSING.items():
        cases += [(plant, kind, 0.0, seed) for plant in missing.plants for seed in range(SEEDS)]
    with ProcessPoolExecutor() as pool:
        return dict(zip(cases, pool.map(outcome, *zip(*cases, strict=True), chunksize=8), strict=True))


def measure() -> list[list[dict[str, Any]]]:
    runs = [(kind, one) for (_, kind, _, _), one in outcomes().items()]
    rows = [row(kind, [run for run in runs if run[0] == kind]) for kind in dict(runs)]
    pooled = [run for run in runs if run[0] not in ("clean", *ONLY_REPORTED)]
    return [[*rows, row("all but clean, sign and timeout", pooled)], rough.table()]

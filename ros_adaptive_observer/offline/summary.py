"""The final result of `estimate`, as the data of S.json."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from ..estimation.advice import OF_THE_FIT, advice, fit_problems, recording_problems
from ..estimation.derived import derived_constants
from ..estimation.engine import Engine
from ..estimation.noise_summary import noise_summary
from ..estimation.remedies import described, remedies
from ..estimation.results import ParameterEstimate
from ..estimation.scores import Validation
from ..model.model import Model
from ..problems import sentences
from .robot import robot_summary
from .run import Run


def gathered_problems(estimator: Engine, runs: list[Run]) -> dict[str, str]:
    """`estimator` holds the fit to all the runs."""
    if len(runs) == 1:
        return {**runs[0].recording.notes, **sentences(runs[0].problems)}
    found: dict[str, dict[str, list[str]]] = {}
    for run in runs:
        of_the_recording = (problem for problem in run.problems if problem.kind not in OF_THE_FIT)
        for key, sentence in {**run.recording.notes, **sentences(of_the_recording)}.items():
            found.setdefault(key, {}).setdefault(sentence, []).append(run.name)
    problems = {
        key: " ".join(f"In {' and '.join(names)}: {sentence}" for sentence, names in by_sentence.items())
        for key, by_sentence in found.items()
    }
    own = {run.name: run.learned for run in runs}
    return {
        **sentences(fit_problems(estimator.model, estimator.learned)),
        **problems,
        **({} if estimator.learned.effects_explain_everything else recording_problems(estimator.model, own)),
    }


def summarise(
    estimator: Engine, runs: list[Run], problems: dict[str, str], validation: Validation | None
) -> dict[str, Any]:
    model, learned = estimator.model, estimator.learned
    summary: dict[str, Any] = {
        "model": model.name,
        "certified": estimator.design.certified,
        **_extent(runs),
        **_fit(model, learned),
        "effects": _effects(model, learned),
        "noise": noise_summary(model, learned),
        "changes": [at for run in runs for at in _changes(run)],
        "recordings": [
            {
                "log": run.name,
                **_extent([run]),
                **_fit(model, run.learned),
                "effects": _effects(model, run.learned),
                "changes": _changes(run),
            }
            for run in runs
        ],
        "details": learned.details,
        "problems": problems,
        "counts": dict(sum(map(_counts, runs), Counter[str]())),
        "path": estimator.path,
    }
    of_the_robot, of_each_run = robot_summary(estimator, runs)
    summary |= of_the_robot
    for own, more in zip(summary["recordings"], of_each_run, strict=True):
        own |= more
    return summary | ({"validation": validation.scores} if validation else {})


def _extent(runs: list[Run]) -> dict[str, float]:
    return {
        "samples": sum(run.samples for run in runs),
        "start": runs[0].recording.origin + runs[0].extent.first,
        "end": runs[-1].recording.origin + runs[-1].extent.last,
        "duration": round(sum(run.extent.seconds for run in runs), 9),
    }


def _fit(model: Model, learned: ParameterEstimate) -> dict[str, Any]:
    advised = advice(model, learned)
    parameters = {}
    for k, (name, parameter) in enumerate(model.parameters.items()):
        parameters[name] = {
            "value": float(learned.values[k]),
            "std": float(learned.std[k]),
            "bias": float(learned.bias[k]),
            "status": learned.status[k],
            "unit": parameter.unit,
        }
        if name in advised:
            parameters[name]["advice"] = advised[name]
    return {
        "parameters": parameters,
        "derived": derived_constants(model, learned),
        "memory": learned.memory or None,
        "fit": learned.fit,
        "model_error": learned.model_error,
    }


def _effects(model: Model, learned: ParameterEstimate) -> list[dict[str, Any]]:
    lines = zip(learned.effects, remedies(model, learned.effects), strict=True)
    return [
        asdict(effect)
        | {"other_sizes": list(effect.other_sizes), "finding": described(model, effect), "remedy": line}
        for effect, line in lines
    ]


def _changes(run: Run) -> list[float]:
    return [run.recording.origin + at for at in run.learned.changes]


def _counts(run: Run) -> Counter[str]:
    counts = run.recording.counts + run.counts
    if "time_jumps" in run.recording.counts:  # the estimator sees the same ones
        counts["time_jumps"] = run.recording.counts["time_jumps"]
    return counts

"""The final result of `estimate`: as the data of S.json, and as lines for the terminal."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from ..estimation.advice import OF_THE_FIT, advice, fit_problems, recording_problems
from ..estimation.engine import Engine
from ..estimation.remedies import remedy
from ..estimation.results import ParameterEstimate
from ..estimation.robot.engine import RobotEngine
from ..estimation.scores import Validation
from ..logs.listing import aligned
from ..logs.recording import Recording
from ..model.model import Model
from ..problems import Problem, sentences
from ..report.wording import links_verdict, rounded, verdict
from .estimate_robot import link_summary

_MOST_SHOWN, _MOST_ALIKE = 10, 4


@dataclass(frozen=True)
class Run:
    """One recording, and what it gave alone."""

    name: str
    recording: Recording
    span: tuple[float, float, float]
    """The times of the first and the last estimate, and the seconds covered."""
    samples: int
    counts: Counter[str]
    learned: ParameterEstimate
    problems: list[Problem]
    contacts: list[list[float]]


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
        **recording_problems(estimator.model, own),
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
    if isinstance(estimator, RobotEngine):
        for run, own in zip(runs, summary["recordings"], strict=True):
            own["contacts"] = [[run.recording.origin + t for t in span] for span in run.contacts]
        contacts = [span for own in summary["recordings"] for span in own["contacts"]]
        summary |= {"contacts": contacts, "links": link_summary(estimator)}
    return summary | ({"validation": validation.scores} if validation else {})


def _extent(runs: list[Run]) -> dict[str, float]:
    return {
        "samples": sum(run.samples for run in runs),
        "start": runs[0].recording.origin + runs[0].span[0],
        "end": runs[-1].recording.origin + runs[-1].span[1],
        "duration": round(sum(run.span[2] for run in runs), 9),
    }


def _fit(model: Model, learned: ParameterEstimate) -> dict[str, Any]:
    remedies = advice(model, learned)
    rows = zip(
        model.parameters.items(), learned.values.tolist(), learned.std.tolist(), learned.status, strict=True
    )
    parameters = {
        name: {"value": value, "std": std, "status": status, "unit": parameter.unit}
        | ({"advice": remedies[name]} if name in remedies else {})
        for (name, parameter), value, std, status in rows
    }
    return {"parameters": parameters, "memory": learned.memory or None, "fit": learned.fit}


def _effects(model: Model, learned: ParameterEstimate) -> list[dict[str, Any]]:
    return [asdict(effect) | {"remedy": remedy(model, effect)} for effect in learned.effects]


def _changes(run: Run) -> list[float]:
    return [run.recording.origin + at for at in run.learned.changes]


def _counts(run: Run) -> Counter[str]:
    counts = run.recording.counts + run.counts
    if "time_jumps" in run.recording.counts:  # the estimator sees the same ones
        counts["time_jumps"] = run.recording.counts["time_jumps"]
    return counts


def describe(summary: dict[str, Any], learned: ParameterEstimate) -> list[str]:
    certified = "certified" if summary["certified"] else "not certified"
    lines = [
        f"{summary['model']}: {summary['samples']:,} samples in {summary['duration']:.6g} s "
        f"({certified}, {summary['path']}).",
        verdict(learned),
    ]
    rows = [
        [name, rounded(one["value"], one["std"]), f"+/- {one['std']:.2g}", one["unit"], one["status"]]
        for name, one in summary["parameters"].items()
    ]
    if rows:
        lines += aligned([["", "value", "std", "", ""], *rows])
    lines += filter(None, [*_gathered_advice(summary["parameters"]), links_verdict(learned)])
    for own in (own for own in summary["recordings"] if own.get("contacts")):
        spans = [f"{start:.2f} to {end:.2f}" for start, end in own["contacts"]]
        more = ", ..." * (len(spans) > _MOST_SHOWN)
        lines.append(f"Contact in {own['log']} at t = {', '.join(spans[:_MOST_SHOWN])}{more} s.")
    if summary["changes"]:
        lines.append(f"The plant changed at t = {', '.join(f'{at:.1f}' for at in summary['changes'])} s.")
    for name, score in summary.get("validation", {}).items():
        free = (
            "diverges"
            if score["rmse"] is None
            else f"RMS {score['rmse']:.4g}, mean absolute {score['mae']:.4g}"
        )
        ahead = (
            "" if score["prediction_rmse"] is None else f"; one step ahead RMS {score['prediction_rmse']:.4g}"
        )
        lines.append(f"Validation of {name}: {'' if 'contacts' in summary else 'free run '}{free}{ahead}.")
    return lines


def _gathered_advice(parameters: dict[str, Any]) -> list[str]:
    """Where many parameters have the same advice, it is given for the first."""
    alike: dict[str, list[str]] = {}
    for name, one in parameters.items():
        if "advice" in one:
            alike.setdefault(one["advice"].replace(name, ""), []).append(name)
    lines = []
    for first, *rest in alike.values():
        many = len(rest) >= _MOST_ALIKE
        lines.append(parameters[first]["advice"] + f" So for {len(rest)} more." * many)
        lines += [] if many else [parameters[name]["advice"] for name in rest]
    return lines

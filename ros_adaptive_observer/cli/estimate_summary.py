"""The final result of `estimate`: as the data of S.json, and as lines for the terminal."""

from typing import Any

from ..estimation.advice import advice
from ..estimation.estimator import Estimator
from ..estimation.results import Belief
from ..estimation.validation import Validation
from ..logs.listing import aligned
from ..logs.recording import Recording
from ..report.wording import rounded, verdict


def summarise(
    estimator: Estimator,
    recording: Recording,
    span: tuple[float, float, float],
    problems: dict[str, str],
    validation: Validation | None,
) -> dict[str, Any]:
    model, belief, origin = estimator.model, estimator.belief, recording.origin
    remedies = advice(model, belief)
    summary: dict[str, Any] = {
        "model": model.name,
        "certified": estimator.design.certified,
        "samples": estimator.samples,
        "start": origin + span[0],
        "end": origin + span[1],
        "duration": round(span[2], 9),
        "parameters": {
            name: {"value": value, "std": std, "status": status, "unit": parameter.unit}
            | ({"advice": remedies[name]} if name in remedies else {})
            for (name, parameter), value, std, status in zip(
                model.parameters.items(),
                belief.values.tolist(),
                belief.std.tolist(),
                belief.status,
                strict=True,
            )
        },
        "changes": [origin + at for at in belief.changes],
        "fit": belief.fit,
        "details": belief.details,
        "problems": problems,
        "counts": dict(recording.counts + estimator.counts),
        "path": estimator.path,
    }
    if "time_jumps" in recording.counts:  # the estimator sees the same ones
        summary["counts"]["time_jumps"] = recording.counts["time_jumps"]
    return summary | ({"validation": validation.scores} if validation else {})


def describe(summary: dict[str, Any], belief: Belief) -> list[str]:
    certified = "certified" if summary["certified"] else "not certified"
    lines = [
        f"{summary['model']}: {summary['samples']:,} samples in {summary['duration']:.6g} s "
        f"({certified}, {summary['path']}).",
        verdict(belief),
    ]
    rows = [
        [name, rounded(one["value"], one["std"]), f"+/- {one['std']:.2g}", one["unit"], one["status"]]
        for name, one in summary["parameters"].items()
    ]
    if rows:
        lines += aligned([["", "value", "std", "", ""], *rows])
    lines += [one["advice"] for one in summary["parameters"].values() if "advice" in one]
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
        lines.append(f"Validation of {name}: free run {free}{ahead}.")
    return lines

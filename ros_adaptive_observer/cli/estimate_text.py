"""The summary of `estimate` as lines for the terminal."""

from typing import Any

from ..estimation.results import ParameterEstimate
from ..logs.listing import aligned
from ..report.wording import links_verdict, rounded, verdict

_MOST_SHOWN = 10
"""Of a recording's contacts."""
_MOST_ALIKE = 4
"""Advice that so many further parameters share is given once."""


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
    for name, one in summary["derived"].items():
        rows.append([name, rounded(one["value"], one["std"]), f"+/- {one['std']:.2g}", "", "derived"])
    if rows:
        lines += aligned([["", "value", "std", "", ""], *rows])
    lines += filter(None, [*_gathered_advice(summary["parameters"]), links_verdict(learned)])
    if gains := summary.get("drive_gains"):
        lines += [
            "The drive gains, for `robot.effort_scale`:",
            *aligned([_gain(*one) for one in gains.items()]),
        ]
    for own in (own for own in summary["recordings"] if own.get("contacts")):
        spans = [f"{start:.2f} to {end:.2f}" for start, end in own["contacts"]]
        more = ", ..." if len(spans) > _MOST_SHOWN else ""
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


def urdf_verdict(summary: dict[str, Any]) -> list[str]:
    """Says how well a written URDF predicts the efforts by itself."""
    errors = summary.get("urdf_error")
    if not errors:
        return []
    rows = [[name, f"{one['alone']:.3g}", f"{one['fit']:.3g}"] for name, one in errors.items()]
    heading = "A URDF holds no rotors and no offsets. The efforts' RMS errors are:"
    return [heading, *aligned([["", "URDF alone", "whole fit"], *rows])]


def _gain(joint: str, gain: dict[str, Any]) -> list[str]:
    if not gain["shown"]:
        return [joint, f"{gain['value']:.4g}", "as declared: not shown"]
    return [joint, rounded(gain["value"], gain["std"]), f"+/- {gain['std']:.2g}"]


def _gathered_advice(parameters: dict[str, Any]) -> list[str]:
    """Where many parameters have the same advice, it is given for the first."""
    alike: dict[str, list[str]] = {}
    for name, one in parameters.items():
        if "advice" in one:
            alike.setdefault(one["advice"].replace(name, ""), []).append(name)
    lines = []
    for first, *rest in alike.values():
        if len(rest) >= _MOST_ALIKE:
            lines.append(f"{parameters[first]['advice']} So for {len(rest)} more.")
        else:
            lines += [parameters[name]["advice"] for name in (first, *rest)]
    return lines

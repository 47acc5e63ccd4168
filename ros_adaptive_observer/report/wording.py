"""How a result is put into words, on the page and on the terminal."""

import math
from collections import Counter

from ..estimation.results import (
    APPROXIMATE,
    AT_BOUND,
    CONVERGED,
    HALF_EXPLAINED,
    MISFIT,
    POOR_FIT,
    ParameterEstimate,
)

SIGMAS = 2
"""Intervals and bands reach this many standard deviations either way."""


def rounded(value: float, std: float) -> str:
    """`value` to the second digit of its error bar."""
    if not (math.isfinite(value) and 0 < std < math.inf) or not value:
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std)) + 2
    return f"{value:#.{min(max(digits, 3), 10)}g}".rstrip(".")


def memory_label(memory: float) -> str:
    return "∞" if memory == math.inf else f"{float(f'{memory:.2g}'):g} s"


def verdict(learned: ParameterEstimate) -> str:
    total, counts = len(learned.status), Counter(learned.status)
    worst = min(learned.fit, key=learned.fit.__getitem__, default="")
    poor = learned.fit.get(worst, 1.0) < POOR_FIT
    fit = f" It explains {learned.fit[worst]:.0%} of the motion of {worst}." if poor else ""
    if total and counts[CONVERGED] == total:
        subject = {1: "The parameter has", 2: "Both parameters have"}.get(
            total, f"All {total} parameters have"
        )
        return f"{subject} converged{', but the model is a poor fit, so that may be biased' * poor}.{fit}"
    rest = ", ".join(f"{count} {status}" for status, count in counts.items() if status != CONVERGED)
    statuses = (
        f"{counts[CONVERGED]} of {total} parameters converged; {rest}."
        if total
        else "The model has no unknown parameters, so only its states were estimated."
    )
    if counts[APPROXIMATE]:
        statuses += " An approximate value is the best fit of a rough model: more data will not improve it."
    return f"{statuses}{' The model is a poor fit.' * poor}{fit}"


def links_verdict(learned: ParameterEstimate) -> str:
    """Empty unless a robot's links were learned."""
    if "link_combinations" not in learned.details:
        return ""
    visible, found = (learned.details[f"link_combinations{end}"] for end in ("", "_determined"))
    rest = " The others stay near the URDF's; more varied motion would find them." * (found < visible)
    return f"Efforts can show {visible} combinations of the links' inertias; {found} are determined.{rest}"


def grade(learned: ParameterEstimate) -> str:
    """`good`; `open`, where more data or a look is needed; or `bad`, where the model must change."""
    fit = min(learned.fit.values(), default=1.0)
    if fit < HALF_EXPLAINED or {MISFIT, AT_BOUND} & set(learned.status):
        return "bad"
    doubts = fit < POOR_FIT or not all(effect.adopted for effect in learned.effects)
    return "open" if doubts or set(learned.status) - {CONVERGED} else "good"

"""How a result is put into words, on the page and on the terminal."""

import math
from collections import Counter

from ..estimation.results import CONVERGED, POOR_FIT, Belief

SIGMAS = 2
"""Intervals and bands reach this many standard deviations either way."""


def rounded(value: float, std: float) -> str:
    """`value` to the second digit of its error bar."""
    if not (math.isfinite(value) and 0 < std < math.inf) or not value:
        return f"{value:.6g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std)) + 2
    return f"{value:#.{min(max(digits, 3), 10)}g}".rstrip(".")


def verdict(belief: Belief) -> str:
    total, counts = len(belief.status), Counter(belief.status)
    if not total:
        return "The model has no unknown parameters, so only its states were estimated."
    if counts[CONVERGED] == total:
        subject = {1: "The parameter has", 2: "Both parameters have"}.get(
            total, f"All {total} parameters have"
        )
        poor = min(belief.fit.values(), default=1.0) < POOR_FIT
        return f"{subject} converged{', but the model is a poor fit, so that may be biased' * poor}."
    rest = ", ".join(f"{count} {status}" for status, count in counts.items() if status != CONVERGED)
    return f"{counts[CONVERGED]} of {total} parameters converged; {rest}."
